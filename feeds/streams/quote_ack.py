"""Answers a quote or a cancel with a QuoteAcknowledgement (b), where the venue wants one."""

from functools import partial

from book.records import Instant
from feeds.fix import msg_types, tags
from feeds.fix.checks import reply_route
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.session import Session
from feeds.reference.groups import standard_value
from feeds.settings.dialect import Dialect

_ACKNOWLEDGED = (msg_types.QUOTE, msg_types.MASS_QUOTE, msg_types.QUOTE_CANCEL)
# QuoteResponseLevel(301)
_ERRORS_ONLY = b"1"
_EACH = b"2"
# QuoteStatus(297). From 1 to 4 it says "cancelled" for the QuoteCancelType of that number.
_ACCEPTED = b"0"
_REJECTED = b"5"
_CANCELLED = (b"1", b"2", b"3", b"4")


def acknowledge(
    message: FixMessage, dialect: Dialect, session: Session, now: Instant, refusal: str = ""
) -> None:
    if message.type not in _ACKNOWLEDGED:
        return
    value = partial(standard_value, message, dialect.tags)
    level, is_cancel = value(tags.QUOTE_RESPONSE_LEVEL), message.type == msg_types.QUOTE_CANCEL
    always = dialect.quote_ack == "always" and not is_cancel
    wanted = always or level == _EACH or (level == _ERRORS_ONLY and refusal)
    if not wanted or not (quote_id := value(tags.QUOTE_ID)):
        return
    fields: list[TagValue] = reply_route(message)
    if request := value(tags.QUOTE_REQ_ID):
        fields.append((tags.QUOTE_REQ_ID, request))
    fields.append((tags.QUOTE_ID, quote_id))
    if refusal:
        fields += [(tags.QUOTE_STATUS, _REJECTED), (tags.TEXT, refusal)]
    elif is_cancel and value(tags.QUOTE_CANCEL_TYPE) in _CANCELLED:
        fields.append((tags.QUOTE_STATUS, value(tags.QUOTE_CANCEL_TYPE)))
    else:
        fields.append((tags.QUOTE_STATUS, _ACCEPTED))
    session.send(msg_types.QUOTE_ACKNOWLEDGEMENT, fields, now)
