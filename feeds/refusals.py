"""What a venue means when it refuses a request or a logon."""

import re
from dataclasses import dataclass

from feeds.fix import msg_types, tags
from feeds.fix.message import Message
from feeds.settings.requests import RequestSettings

MD_REQ_REJ_REASONS = {
    "0": "unknown symbol",
    "1": "duplicate MDReqID",
    "2": "insufficient bandwidth",
    "3": "insufficient permissions",
    "4": "unsupported SubscriptionRequestType",
    "5": "unsupported MarketDepth",
    "6": "unsupported MDUpdateType",
    "7": "unsupported AggregatedBook",
    "8": "unsupported MDEntryType",
    "i": "invalid update frequency",
    "x": "market data unavailable",
    "y": "throughput violation",
    "z": "other",
}
_APPLICATION_NOT_AVAILABLE = b"4"
_EXCHANGE_CLOSED = b"2"
# SessionStatus(1409): new password refused, bad credentials, locked, password expired.
_CREDENTIAL_STATUSES = (b"3", b"5", b"6", b"8")
_PASSING_LOGON_TEXT = re.compile(
    rb"seq|already|duplicate|closed|outside|session time|schedule|maintenance|unavailable"
    rb"|not available|too many req|try again|shut",
    re.IGNORECASE,
)
_CREDENTIAL_TEXT = re.compile(rb"password|credential|locked|authenticat", re.IGNORECASE)


@dataclass(frozen=True)
class Refusal:
    """`passing` says that the same request may well work later."""

    reason: str
    passing: bool


def read_refusal(message: Message, settings: RequestSettings) -> Refusal:
    """Read a MarketDataRequestReject, QuoteRequestReject, BusinessMessageReject or Reject."""
    if message.type == msg_types.MARKET_DATA_REQUEST_REJECT:
        code = message.text(tags.MD_REQ_REJ_REASON)
        meaning = MD_REQ_REJ_REASONS.get(code) if settings.standard_reasons else None
        what = meaning or (f"reason {code}" if code else "")
        passing = code in settings.retry_reasons or "*" in settings.retry_reasons
    elif message.type == msg_types.QUOTE_REQUEST_REJECT:
        what = f"reason {message.text(tags.QUOTE_REQUEST_REJECT_REASON) or 'not given'}"
        passing = message.get(tags.QUOTE_REQUEST_REJECT_REASON) == _EXCHANGE_CLOSED
    elif message.type == msg_types.BUSINESS_MESSAGE_REJECT:
        what = f"business reject {message.text(tags.BUSINESS_REJECT_REASON)}".strip()
        passing = message.get(tags.BUSINESS_REJECT_REASON) == _APPLICATION_NOT_AVAILABLE
    else:
        tag = message.number(tags.REF_TAG_ID)
        what = f"session reject{f' over {tags.describe(tag)}' if tag else ''}"
        passing = False
    return Refusal(": ".join(filter(None, ("refused", what, message.text()))), passing)


def may_lock_account(logout: Message) -> bool:
    """Say whether a refused logon could be over the password. In doubt, it could."""
    text = logout.get(tags.TEXT)
    if logout.get(tags.SESSION_STATUS) in _CREDENTIAL_STATUSES or _CREDENTIAL_TEXT.search(text):
        return True
    return not _PASSING_LOGON_TEXT.search(text)
