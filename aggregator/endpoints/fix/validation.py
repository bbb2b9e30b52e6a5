"""The form that a client's messages must have. Sessions to LPs are lenient about all of this."""

import re

from feeds.fix import msg_types, tags
from feeds.fix.checks import RejectReason, Violation
from feeds.fix.message import FixMessage

_HOPS = (628, 629, 630)
_HEADER = frozenset({
    tags.BEGIN_STRING, tags.BODY_LENGTH, tags.MSG_TYPE, tags.MSG_SEQ_NUM, tags.SENDING_TIME,
    tags.SENDER_COMP_ID, tags.SENDER_SUB_ID, tags.SENDER_LOCATION_ID,
    tags.TARGET_COMP_ID, tags.TARGET_SUB_ID, tags.TARGET_LOCATION_ID,
    tags.ON_BEHALF_OF_COMP_ID, tags.ON_BEHALF_OF_SUB_ID, tags.ON_BEHALF_OF_LOCATION_ID,
    tags.DELIVER_TO_COMP_ID, tags.DELIVER_TO_SUB_ID, tags.DELIVER_TO_LOCATION_ID,
    tags.POSS_DUP_FLAG, tags.POSS_RESEND, tags.ORIG_SENDING_TIME, tags.APPL_VER_ID,
    # Secure data, XML data, encoding, last number processed, hops, and application versions.
    *(90, 91, 212, 213, 347, 369, 370, 627, *_HOPS, 1129, 1156),
})  # fmt: skip
_TRAILER = frozenset({89, 93, tags.CHECK_SUM})
_TEXT = (tags.TEXT, 354, 355)
_REF_APPL_VERSIONS = (1130, 1131, 1406)

_ADMIN_BODIES = {
    msg_types.HEARTBEAT: {tags.TEST_REQ_ID},
    msg_types.TEST_REQUEST: {tags.TEST_REQ_ID},
    msg_types.RESEND_REQUEST: {tags.BEGIN_SEQ_NO, tags.END_SEQ_NO},
    msg_types.SEQUENCE_RESET: {tags.GAP_FILL_FLAG, tags.NEW_SEQ_NO},
    msg_types.REJECT: {
        *(tags.REF_SEQ_NUM, tags.REF_TAG_ID, tags.REF_MSG_TYPE, tags.SESSION_REJECT_REASON),
        *_TEXT,
        *_REF_APPL_VERSIONS,
    },
}
# Those of a request's fields that stand outside its groups.
_ONCE_IN_A_REQUEST = frozenset({
    tags.MD_REQ_ID, tags.SUBSCRIPTION_REQUEST_TYPE, tags.MARKET_DEPTH, tags.MD_UPDATE_TYPE,
    tags.AGGREGATED_BOOK, tags.UPDATE_INTERVAL, tags.MD_BOOK_TYPE, tags.NO_MD_ENTRY_TYPES,
    tags.NO_RELATED_SYM,
})  # fmt: skip
_MSG_TYPE = re.compile(rb"[0-9A-Za-z]{1,2}|U[0-9A-Za-z]{1,8}")


def vet(message: FixMessage) -> Violation | None:
    """Return the first fault in a message's form. Only requests may have tags unknown to us."""
    if not _MSG_TYPE.fullmatch(message.type):
        return Violation(RejectReason.INVALID_MSG_TYPE, "MsgType(35) is no FIX message type")
    is_request = message.type == msg_types.MARKET_DATA_REQUEST
    allowed = _ADMIN_BODIES.get(message.type)
    seen: set[int] = set()
    in_body = False
    for tag, value in message.fields:
        if not value:
            return _fault(RejectReason.TAG_WITHOUT_VALUE, tag, "has no value")
        if tag in seen and (
            allowed or tag in _HEADER or (is_request and tag in _ONCE_IN_A_REQUEST)
        ):
            return _fault(RejectReason.TAG_REPEATED, tag, "appears more than once")
        if tag in _HEADER:
            # The venue's own table lists DeliverToCompID among the request's fields.
            if in_body and not (is_request and tag == tags.DELIVER_TO_COMP_ID):
                return _fault(RejectReason.TAG_OUT_OF_ORDER, tag, "belongs in the header")
        elif tag <= 0 or (allowed and tag not in allowed and tag not in _TRAILER):
            if tags.is_known(tag):
                reason = RejectReason.TAG_NOT_DEFINED_FOR_MESSAGE
                return _fault(reason, tag, "is not a field of this message")
            return _fault(RejectReason.INVALID_TAG_NUMBER, tag, "is not a field that we know")
        else:
            in_body = True
        if tag not in _HOPS:
            seen.add(tag)
    return None


def _fault(reason: RejectReason, tag: int, problem: str) -> Violation:
    return Violation(reason, f"{tags.describe(tag)} {problem}", tag)
