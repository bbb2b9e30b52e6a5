"""What earns a message a session-level Reject."""

from dataclasses import dataclass
from enum import IntEnum

from book.records import SECOND
from feeds.fix import msg_types, tags
from feeds.fix.message import Message
from feeds.fix.scanner import parse_timestamp
from feeds.settings.session import SessionSettings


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


def unusable(message: Message, tag: int) -> Violation:
    """Say why a field that is needed gave no value."""
    name = tags.describe(tag)
    if tag not in message:
        return Violation(RejectReason.REQUIRED_TAG_MISSING, f"{name} is missing", tag)
    if not message.get(tag):
        return Violation(RejectReason.TAG_WITHOUT_VALUE, f"{name} has no value", tag)
    return Violation(RejectReason.INCORRECT_DATA_FORMAT, f"{name} cannot be read", tag)


def check_header(message: Message, settings: SessionSettings, wall_ns: int) -> Violation | None:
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
