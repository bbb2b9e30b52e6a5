"""What earns a message a session-level Reject."""

from dataclasses import dataclass
from enum import IntEnum

from book.records import SECOND
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.scanner import parse_timestamp
from feeds.fix.settings import SessionSettings

# A reply goes back along the route that the message came by.
_ROUTING = (
    (tags.ON_BEHALF_OF_COMP_ID, tags.DELIVER_TO_COMP_ID),
    (tags.ON_BEHALF_OF_SUB_ID, tags.DELIVER_TO_SUB_ID),
    (tags.ON_BEHALF_OF_LOCATION_ID, tags.DELIVER_TO_LOCATION_ID),
)
_REVERSED_ROUTING = dict(_ROUTING) | {there: back for back, there in _ROUTING}


class RejectReason(IntEnum):
    """SessionRejectReason(373)."""

    INVALID_TAG_NUMBER = 0
    REQUIRED_TAG_MISSING = 1
    TAG_NOT_DEFINED_FOR_MESSAGE = 2
    TAG_WITHOUT_VALUE = 4
    VALUE_INCORRECT = 5
    INCORRECT_DATA_FORMAT = 6
    COMP_ID_PROBLEM = 9
    SENDING_TIME_ACCURACY = 10
    INVALID_MSG_TYPE = 11
    TAG_REPEATED = 13
    TAG_OUT_OF_ORDER = 14
    WRONG_GROUP_COUNT = 16


@dataclass(frozen=True)
class Violation:
    reason: RejectReason
    text: str
    tag: int | None = None

    @property
    def ends_session(self) -> bool:
        return self.reason in (RejectReason.COMP_ID_PROBLEM, RejectReason.SENDING_TIME_ACCURACY)


def unusable(message: FixMessage, tag: int) -> Violation:
    """Say why a field that is needed gave no value."""
    name = tags.describe(tag)
    if tag not in message:
        return Violation(RejectReason.REQUIRED_TAG_MISSING, f"{name} is missing", tag)
    if not message.get(tag):
        return Violation(RejectReason.TAG_WITHOUT_VALUE, f"{name} has no value", tag)
    return Violation(RejectReason.INCORRECT_DATA_FORMAT, f"{name} cannot be read", tag)


def check_header(message: FixMessage, settings: SessionSettings, wall_ns: int) -> Violation | None:
    for tag, wanted in (
        (tags.SENDER_COMP_ID, settings.target_comp_id or ""),
        (tags.TARGET_COMP_ID, settings.sender_comp_id or ""),
    ):
        found, expected = message.get(tag), wanted.encode()
        if not found:
            return unusable(message, tag)
        if settings.ignore_comp_id_case:
            found, expected = found.lower(), expected.lower()
        if found != expected:
            text = f'{tags.describe(tag)} is "{message.text(tag)}", not "{wanted}"'
            return Violation(RejectReason.COMP_ID_PROBLEM, text)

    sent = parse_timestamp(message.get(tags.SENDING_TIME))
    if sent is None:
        return unusable(message, tags.SENDING_TIME)
    skew = abs(wall_ns - sent)
    if settings.max_clock_skew_s and skew > settings.max_clock_skew_s * SECOND:
        text = f"SendingTime(52) is {skew // SECOND} s from our clock, over max_clock_skew_s"
        return Violation(RejectReason.SENDING_TIME_ACCURACY, text)

    if message.flag(tags.POSS_DUP_FLAG) and message.type != msg_types.SEQUENCE_RESET:
        first_sent = parse_timestamp(message.get(tags.ORIG_SENDING_TIME))
        if first_sent is None:
            return unusable(message, tags.ORIG_SENDING_TIME)
        if first_sent > sent:
            text = "OrigSendingTime(122) is later than SendingTime(52)"
            return Violation(RejectReason.SENDING_TIME_ACCURACY, text)
    return None


def resend_range(request: FixMessage, next_out: int) -> tuple[int, int] | Violation:
    """Return the first number that a ResendRequest wants, and the one after the last."""
    first, last = request.number(tags.BEGIN_SEQ_NO), request.number(tags.END_SEQ_NO)
    if first is None or last is None:
        return unusable(request, tags.BEGIN_SEQ_NO if first is None else tags.END_SEQ_NO)
    if first >= next_out:
        text = f"BeginSeqNo(7) is {first}, and we have sent only {next_out - 1}"
        return Violation(RejectReason.VALUE_INCORRECT, text)
    return max(first, 1), last + 1 if first <= last < next_out else next_out


def new_seq_no(reset: FixMessage, lowest: int) -> int | Violation:
    new_seq = reset.number(tags.NEW_SEQ_NO)
    if new_seq is None:
        return unusable(reset, tags.NEW_SEQ_NO)
    if new_seq < lowest:
        text = f"NewSeqNo(36) is {new_seq}, and cannot be below {lowest}"
        return Violation(RejectReason.VALUE_INCORRECT, text)
    return new_seq


def reply_route(message: FixMessage) -> list[TagValue]:
    return [(back, message.get(tag)) for tag, back in _REVERSED_ROUTING.items() if message.get(tag)]


def reject_fields(
    message: FixMessage, violation: Violation, settings: SessionSettings
) -> list[TagValue]:
    fields = [field for field in reply_route(message) if field[0] not in settings.header_fields]
    fields.append((tags.REF_SEQ_NUM, message.number(tags.MSG_SEQ_NUM) or 0))
    if violation.tag is not None:
        fields.append((tags.REF_TAG_ID, violation.tag))
    if message.type:
        fields.append((tags.REF_MSG_TYPE, message.type))
    # FIX 4.2 has no code for the later reasons.
    if settings.fix_version != "4.2" or violation.reason <= RejectReason.INVALID_MSG_TYPE:
        fields.append((tags.SESSION_REJECT_REASON, int(violation.reason)))
    return [*fields, (tags.TEXT, violation.text)]
