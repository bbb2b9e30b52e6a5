"""What a venue means when it refuses a request, and which setting might help."""

from dataclasses import dataclass, replace

from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage
from feeds.fix.reject_text import names_rate_limit
from feeds.settings.requests import RequestSettings


@dataclass(frozen=True)
class Reject:
    """`passing` says that the same request may well work later, and `too_fast` to slow down."""

    reason: str
    fix: str = ""
    passing: bool = False
    too_fast: bool = False


_NAMING = "see symbols, symbol_map, symbol_separator and symbol_tag"
_SLOWER = "lower requests_per_second"
_EXTRA_FIELDS = "see request_fields and instrument_fields"
_UNKNOWN_SYMBOL = Reject("unknown symbol", _NAMING)
_NOT_PERMITTED = Reject("insufficient permissions", "ask the venue to enable it")
_CLOSED = Reject("exchange closed", passing=True)
_TOO_LARGE = Reject("over the limit", "see sizes")
_TOO_LATE = Reject("too late to enter", passing=True)

# Which of these pass is the `retry_reasons` setting.
_MD_REQ_REJ_REASONS = {
    "0": _UNKNOWN_SYMBOL,
    "1": Reject("duplicate MDReqID", "see request_id"),
    "2": Reject("insufficient bandwidth", "see depth"),
    "3": _NOT_PERMITTED,
    "4": Reject("unsupported SubscriptionRequestType", "see request"),
    "5": Reject("unsupported MarketDepth", "see depth"),
    "6": Reject("unsupported MDUpdateType", "see updates and single_ticket_updates"),
    "7": Reject("unsupported AggregatedBook", "set tag 266 in request_fields"),
    "8": Reject("unsupported MDEntryType", "see entry_types"),
    "i": Reject("invalid update frequency", "see tag 12003 in request_fields"),
    "x": Reject("market data unavailable"),
    "y": Reject("throughput violation", _SLOWER, too_fast=True),
    "z": Reject("other"),
}
_QUOTE_REJECT_REASONS = {
    "1": _UNKNOWN_SYMBOL,
    "2": _CLOSED,
    "3": _TOO_LARGE,
    "4": _TOO_LATE,
    "9": _NOT_PERMITTED,
}
_QUOTE_REQUEST_REJECT_REASONS = _QUOTE_REJECT_REASONS | {
    "6": _NOT_PERMITTED,
    "7": Reject("no match for the inquiry", _NAMING),
    "8": Reject("no market for the instrument", passing=True),
    "9": Reject("no inventory", passing=True),
    "10": Reject("passed on", passing=True),
    "11": Reject("insufficient credit", "see sizes"),
}
_BUSINESS_REJECT_REASONS = {
    "0": Reject("other"),
    "1": Reject("unknown id"),
    "2": Reject("unknown security", _NAMING),
    "3": Reject("unsupported message type", "see request"),
    "4": Reject("application not available", passing=True),
    "5": Reject("a required field is missing", _EXTRA_FIELDS),
    "6": _NOT_PERMITTED,
    "7": Reject("the LP is not available", "see subscribe_lps", passing=True),
    "8": Reject("throttled", _SLOWER, passing=True, too_fast=True),
}
_SECURITY_REQUEST_RESULTS = {
    "1": Reject("invalid or unsupported request"),
    "3": _NOT_PERMITTED,
    "4": Reject("data unavailable for now", passing=True),
    "5": Reject("not supported"),
}
_CODES = {
    msg_types.MARKET_DATA_REQUEST_REJECT: (tags.MD_REQ_REJ_REASON, _MD_REQ_REJ_REASONS),
    msg_types.QUOTE_REQUEST_REJECT: (
        tags.QUOTE_REQUEST_REJECT_REASON,
        _QUOTE_REQUEST_REJECT_REASONS,
    ),
    msg_types.QUOTE_ACKNOWLEDGEMENT: (tags.QUOTE_REJECT_REASON, _QUOTE_REJECT_REASONS),
    msg_types.QUOTE_STATUS_REPORT: (tags.QUOTE_REJECT_REASON, _QUOTE_REJECT_REASONS),
    msg_types.BUSINESS_MESSAGE_REJECT: (tags.BUSINESS_REJECT_REASON, _BUSINESS_REJECT_REASONS),
    msg_types.SECURITY_LIST: (tags.SECURITY_REQUEST_RESULT, _SECURITY_REQUEST_RESULTS),
    msg_types.SECURITY_DEFINITION: (tags.SECURITY_REQUEST_RESULT, _SECURITY_REQUEST_RESULTS),
}
_ALWAYS_REFUSALS = (
    msg_types.MARKET_DATA_REQUEST_REJECT,
    msg_types.QUOTE_REQUEST_REJECT,
    msg_types.BUSINESS_MESSAGE_REJECT,
    msg_types.REJECT,
)
_REJECTED = b"5"  # in QuoteStatus(297) and in SecurityResponseType(323)

_SETTING_OF_TAG = {
    tags.SENDER_SUB_ID: "sender_sub_id",
    tags.TARGET_SUB_ID: "target_sub_id",
    tags.SENDING_TIME: "timestamp_digits",
    tags.DELIVER_TO_COMP_ID: "subscribe_lps",
    tags.MD_REQ_ID: "request_id",
    tags.QUOTE_REQ_ID: "request_id",
    tags.MARKET_DEPTH: "depth",
    tags.MD_UPDATE_TYPE: "updates",
    tags.NO_MD_ENTRY_TYPES: "entry_types",
    tags.MD_ENTRY_TYPE: "entry_types",
    tags.NO_RELATED_SYM: "symbols_per_request",
    tags.SYMBOL: "symbol_tag and symbol_map",
    tags.SECURITY_ID: "symbol_tag and symbol_map",
    tags.SECURITY_TYPE: "security_type",
    tags.SETTL_TYPE: "tenor_tag and spot_tenor",
    tags.TENOR_VALUE: "tenor_tag and spot_tenor",
    tags.ORDER_QTY: "sizes",
    tags.MD_ENTRY_SIZE: "sizes",
    tags.CURRENCY: "request_currency",
}


def is_reject(message: FixMessage) -> bool:
    if message.type in (msg_types.QUOTE_ACKNOWLEDGEMENT, msg_types.QUOTE_STATUS_REPORT):
        return message.get(tags.QUOTE_STATUS) == _REJECTED
    if message.type in (msg_types.SECURITY_LIST, msg_types.SECURITY_DEFINITION):
        refused = message.text(tags.SECURITY_REQUEST_RESULT) in _SECURITY_REQUEST_RESULTS
        return refused or message.get(tags.SECURITY_RESPONSE_TYPE) == _REJECTED
    return message.type in _ALWAYS_REFUSALS


def cited_requests(answer: FixMessage) -> list[bytes]:
    """Return the request ids that a reject or an acknowledgement names."""
    return answer.all(tags.MD_REQ_ID, tags.QUOTE_REQ_ID, tags.BUSINESS_REJECT_REF_ID)


def may_end_any_stream(reject: FixMessage) -> bool:
    """Say whether a reject that matches no request could still be the last word of a stream."""
    if reject.type in (msg_types.QUOTE_ACKNOWLEDGEMENT, msg_types.QUOTE_STATUS_REPORT):
        # One with a QuoteID is about that quote, or about a QuoteCancel of ours.
        return not reject.get(tags.QUOTE_ID)
    return reject.type in msg_types.REQUEST_REJECTS


def read_reject(message: FixMessage, settings: RequestSettings) -> Reject:
    """Read a message that `is_reject`."""
    refusal = (
        _session_reject(message) if message.type == msg_types.REJECT else _coded(message, settings)
    )
    reason = ": ".join(filter(None, ("refused", refusal.reason, message.text())))
    if names_rate_limit(message):
        return Reject(reason, _SLOWER, passing=True, too_fast=True)
    return replace(refusal, reason=reason)


def _coded(message: FixMessage, settings: RequestSettings) -> Reject:
    tag, meanings = _CODES[message.type]
    code = message.text(tag)
    refusal = meanings.get(code)
    of_market_data = message.type == msg_types.MARKET_DATA_REQUEST_REJECT
    if refusal is None or (of_market_data and not settings.standard_reasons):
        refusal = Reject(f"reason {code}" if code else "")
    if message.type in msg_types.REQUEST_REJECTS:
        listed = "*" in settings.retry_reasons or (
            of_market_data and code in settings.retry_reasons
        )
        return replace(refusal, passing=refusal.passing or listed)
    return refusal


def _session_reject(message: FixMessage) -> Reject:
    tag = message.number(tags.REF_TAG_ID)
    if not tag:
        return Reject("session reject")
    fix = f"see {_SETTING_OF_TAG[tag]}" if tag in _SETTING_OF_TAG else _EXTRA_FIELDS
    return Reject(f"session reject over {tags.describe(tag)}", fix)
