"""The terms of one FIX session, in either role."""

from typing import Annotated, Literal

import msgspec

from feeds.runtime.reading import Count, ExtraFields, FixText, Positive

FixVersion = Literal["4.2", "4.3", "4.4", "5.0", "5.0SP1", "5.0SP2"]
APPL_VER_IDS: dict[FixVersion, str] = {"5.0": "7", "5.0SP1": "8", "5.0SP2": "9"}
MessageBytes = Annotated[int, msgspec.Meta(ge=256, le=1 << 28)]


class SessionSettings(msgspec.Struct, frozen=True, kw_only=True):
    fix_version: FixVersion = "4.4"
    sender_comp_id: FixText | None = None
    target_comp_id: FixText | None = None
    sender_sub_id: FixText | None = None
    target_sub_id: FixText | None = None
    header_fields: ExtraFields = {}
    ignore_comp_id_case: bool = False
    next_expected_msg_seq_num: bool = False

    heartbeat_s: Annotated[int, msgspec.Meta(ge=0, le=86_400)] = 30
    timestamp_digits: Literal[0, 3, 6, 9] = 3
    max_clock_skew_s: Count = 120
    max_message_bytes: MessageBytes = 1 << 20
    logon_timeout_ms: Positive = 10_000
    resend_timeout_ms: Positive = 5000

    @property
    def begin_string(self) -> bytes:
        fixt = self.fix_version in APPL_VER_IDS
        return b"FIXT.1.1" if fixt else f"FIX.{self.fix_version}".encode()
