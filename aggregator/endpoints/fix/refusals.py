"""The bodies of the messages that refuse a request."""

from aggregator.endpoints.fix.dialect import StandardDialect
from aggregator.endpoints.fix.requests import AggregationReject
from feeds.fix import tags
from feeds.fix.checks import reply_route
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.rejects import MarketDataReject, MdReqRejReason

# BusinessRejectReason(380)
OTHER, UNSUPPORTED_TYPE = 0, 3

# MDReqRejReason(281). The standard has no value for "other", and lets the field be left out.
_EBS_REASONS = (MdReqRejReason.INTERVAL, MdReqRejReason.OTHER)
_UNSUPPORTED_AGGREGATED_BOOK = "7"


def market_data_reject(
    request_id: bytes, refusal: MarketDataReject, standard: StandardDialect | None
) -> list[TagValue]:
    fields: list[TagValue] = [(tags.MD_REQ_ID, request_id)]
    if standard and isinstance(refusal, AggregationReject):
        fields.append((tags.MD_REQ_REJ_REASON, _UNSUPPORTED_AGGREGATED_BOOK))
    elif not (standard and refusal.reason in _EBS_REASONS):
        fields.append((tags.MD_REQ_REJ_REASON, refusal.reason))
    return [*fields, (tags.TEXT, str(refusal))]


def business_reject(message: FixMessage, id_tag: int, reason: int, text: str) -> list[TagValue]:
    fields = reply_route(message)
    fields.append((tags.REF_SEQ_NUM, message.number(tags.MSG_SEQ_NUM) or 0))
    fields.append((tags.REF_MSG_TYPE, message.type))
    if id_tag in message:
        fields.append((tags.BUSINESS_REJECT_REF_ID, message.get(id_tag)))
    return [*fields, (tags.BUSINESS_REJECT_REASON, reason), (tags.TEXT, text)]
