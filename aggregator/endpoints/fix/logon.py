"""Decides on a Logon. Nothing else about a session changes until this has passed it.

Username(553) is ignored. SenderSubID(50) and TargetSubID(57) are optional, and are swapped on all
that we send. Only a wrong CompID and password get a Logout; any other bad Logon gets no reply.
"""

from dataclasses import dataclass, field

from aggregator.config.access import ANYONE, Access, Entitlement
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage
from feeds.fix.settings import APPL_VER_IDS, FixVersion, SessionSettings

MAX_HEARTBEAT_S = 86_400

_VERSIONS: dict[bytes, FixVersion] = {b"FIX.4.2": "4.2", b"FIX.4.3": "4.3", b"FIX.4.4": "4.4"}
_FIXT_VERSIONS = {number.encode(): version for version, number in APPL_VER_IDS.items()}


class BadLogon(Exception):
    """A first message that gets no reply, as FIX prescribes."""


@dataclass(frozen=True)
class ClientCredentials:
    comp_id: str
    password: bytes = field(repr=False)

    @classmethod
    def of(cls, logon: FixMessage) -> "ClientCredentials":
        # FIX 4.2 has no Password, so its engines use RawData.
        password = logon.get(tags.PASSWORD) or logon.get(tags.RAW_DATA)
        return cls(logon.text(tags.SENDER_COMP_ID), password)

    def entitlement(self, access: Access) -> Entitlement | None:
        return ANYONE if access.is_open else access.by_comp_id(self.comp_id, self.password)


def session_terms(logon: FixMessage, our_comp_id: str) -> SessionSettings:
    """Return the session that a Logon asks for, or raise BadLogon."""
    if logon.type != msg_types.LOGON:
        raise BadLogon("the first message is not a Logon")
    if _identifier(logon, tags.TARGET_COMP_ID) != our_comp_id:
        target = logon.text(tags.TARGET_COMP_ID)
        raise BadLogon(f'TargetCompID(56) is "{target}", and server.comp_id is "{our_comp_id}"')
    if tags.SENDER_COMP_ID not in logon:
        raise BadLogon("SenderCompID(49) is missing")
    if logon.get(tags.ENCRYPT_METHOD) != b"0":
        raise BadLogon("EncryptMethod(98) must be 0")
    heartbeat_s = logon.number(tags.HEART_BT_INT)
    if heartbeat_s is None or heartbeat_s > MAX_HEARTBEAT_S:
        raise BadLogon(f"HeartBtInt(108) must be from 0 to {MAX_HEARTBEAT_S}")
    return SessionSettings(
        fix_version=_version(logon),
        sender_comp_id=our_comp_id,
        target_comp_id=_identifier(logon, tags.SENDER_COMP_ID),
        sender_sub_id=_identifier(logon, tags.TARGET_SUB_ID),
        target_sub_id=_identifier(logon, tags.SENDER_SUB_ID),
        heartbeat_s=heartbeat_s,
    )


def _version(logon: FixMessage) -> FixVersion:
    if logon.get(tags.BEGIN_STRING) == b"FIXT.1.1":
        if version := _FIXT_VERSIONS.get(logon.get(tags.DEFAULT_APPL_VER_ID)):
            return version
        raise BadLogon("DefaultApplVerID(1137) must be 7, 8 or 9")
    if version := _VERSIONS.get(logon.get(tags.BEGIN_STRING)):
        return version
    raise BadLogon(f"{logon.text(tags.BEGIN_STRING)} is not served; use FIX.4.4")


def _identifier(logon: FixMessage, tag: int) -> str | None:
    if tag not in logon:
        return None
    text = logon.text(tag)
    if not text or text.encode() != logon.get(tag):
        raise BadLogon(f"{tags.describe(tag)} is empty, too long or not printable")
    return text
