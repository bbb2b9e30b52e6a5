"""Why a MarketDataRequest is refused, by the FIX endpoint or by the simulator."""

from enum import StrEnum


class MdReqRejReason(StrEnum):
    """MDReqRejReason(281), keeping to the values that EBS Direct's clients know."""

    UNKNOWN_SYMBOL = "0"
    DUPLICATE_ID = "1"
    BANDWIDTH = "2"
    PERMISSIONS = "3"
    REQUEST_TYPE = "4"
    DEPTH = "5"
    UPDATE_TYPE = "6"
    ENTRY_TYPE = "8"
    INTERVAL = "i"
    OTHER = "z"


class MarketDataReject(Exception):
    def __init__(self, reason: MdReqRejReason, text: str) -> None:
        super().__init__(text)
        self.reason = reason
