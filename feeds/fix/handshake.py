"""What goes into a Logon, and what the first messages of a session must be."""

from book.records import Instant
from feeds.fix import msg_types, tags
from feeds.fix.checks import check_header
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.reject_text import disputes_numbers, names_credentials
from feeds.fix.settings import APPL_VER_IDS, SessionSettings

RESET_IGNORED = "the peer kept its sequence numbers despite 141=Y; see reset_on_logon"

_REFUSALS = (msg_types.LOGOUT, msg_types.REJECT, msg_types.BUSINESS_MESSAGE_REJECT)


def logon_fields(
    settings: SessionSettings, extra: list[TagValue], next_in: int, *, reset: bool
) -> list[TagValue]:
    fields: list[TagValue] = [(tags.ENCRYPT_METHOD, 0), (tags.HEART_BT_INT, settings.heartbeat_s)]
    if reset:
        fields.append((tags.RESET_SEQ_NUM_FLAG, "Y"))
    if settings.next_expected_msg_seq_num:
        fields.append((tags.NEXT_EXPECTED_MSG_SEQ_NUM, next_in))
        extra = [field for field in extra if field[0] != tags.NEXT_EXPECTED_MSG_SEQ_NUM]
    if settings.fix_version in APPL_VER_IDS:
        fields.append((tags.DEFAULT_APPL_VER_ID, APPL_VER_IDS[settings.fix_version]))
    return [*fields, *extra]


def asks_for_reset(logon: FixMessage) -> bool:
    return logon.flag(tags.RESET_SEQ_NUM_FLAG) and not logon.flag(tags.POSS_DUP_FLAG)


def states_next_expected(logon: FixMessage, settings: SessionSettings) -> bool:
    """Say whether both Logons have 789, so that each side fills the other's gap unasked."""
    return settings.next_expected_msg_seq_num and tags.NEXT_EXPECTED_MSG_SEQ_NUM in logon


def is_refusal(first: FixMessage) -> bool:
    return first.type in _REFUSALS or (first.type != msg_types.LOGON and names_credentials(first))


def refusal_reason(refusal: FixMessage, asked_for_reset: bool) -> str:
    reason = f"logon refused: {refusal.text() or 'no reason'}"
    return f"{reason}; {RESET_IGNORED}" if asked_for_reset and disputes_numbers(refusal) else reason


def opening_fault(
    message: FixMessage, settings: SessionSettings, now: Instant, *, initiator: bool
) -> str:
    """Say why a session cannot open with a message; nothing if it can."""
    is_early_request = initiator and message.type == msg_types.RESEND_REQUEST
    is_numbered = message.number(tags.MSG_SEQ_NUM) is not None
    if not is_numbered or not (message.type == msg_types.LOGON or is_early_request):
        return "the first message is not a Logon"
    if message.get(tags.BEGIN_STRING) != settings.begin_string:
        return f"the peer speaks {message.text(tags.BEGIN_STRING)}; see fix_version"
    violation = check_header(message, settings, now.wall)
    return violation.text if violation else ""


def too_high(tag: int, wanted: int, next_out: int) -> str:
    sent = f"our last MsgSeqNum was {next_out - 1}"
    return f"the peer's {tags.describe(tag)} is {wanted}, and {sent}; see reset_on_logon"
