"""Where a venue wants its credentials: in the Logon, or in a UserRequest (BE) after it."""

from book.records import MILLISECOND, NEVER, Instant
from feeds.fix import msg_types, tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.reject_text import may_lock_account
from feeds.fix.session import Session
from feeds.settings.feed import FeedSettings

_LOG_ON_USER = 1
_LOGGED_IN = b"1"
# UserStatus(926). The others, a changed password and a shutdown warning, end nothing.
_NOT_LOGGED_IN = {
    b"2": "not logged in",
    b"3": "user not recognised",
    b"4": "password incorrect",
    b"6": "refused",
    b"7": "logged out by the venue",
}


class Credentials:
    """One connection's. Nothing may be asked for until they are `accepted`."""

    def __init__(self, settings: FeedSettings, password: bytes = b"") -> None:
        self.accepted = settings.link.credentials != "user_request"
        self.password_refused = False
        self._link = settings.link
        self._timeout_ms = settings.session.logon_timeout_ms
        self._password = password
        self._request_seq = 0
        self._deadline = NEVER

    def logon_fields(self) -> list[TagValue]:
        link = self._link
        fields: list[TagValue] = []
        if link.credentials == "raw_data" and self._password:
            fields += [(tags.RAW_DATA_LENGTH, len(self._password)), (tags.RAW_DATA, self._password)]
        if link.credentials == "logon" and link.username:
            fields.append((tags.USERNAME, link.username))
        if link.credentials in ("logon", "password_only") and self._password:
            fields.append((tags.PASSWORD, self._password))
        return [*fields, *link.logon_fields.items()]

    def present(self, session: Session, now: Instant) -> None:
        fields: list[TagValue] = [
            (tags.USER_REQUEST_ID, b"U%X" % (now.wall // MILLISECOND)),
            (tags.USER_REQUEST_TYPE, _LOG_ON_USER),
            (tags.USERNAME, self._link.username or ""),
        ]
        if self._password:
            fields.append((tags.PASSWORD, self._password))
        self._request_seq = session.send(msg_types.USER_REQUEST, fields, now)
        self._deadline = now.mono + self._timeout_ms * MILLISECOND

    def on_response(self, message: FixMessage, session: Session, now: Instant) -> None:
        status = message.get(tags.USER_STATUS)
        if status == _LOGGED_IN:
            self.accepted = True
        elif status in _NOT_LOGGED_IN:
            text = message.text(tags.USER_STATUS_TEXT) or message.text()
            self._give_up(message, f"{_NOT_LOGGED_IN[status]}: {text}".rstrip(": "), session, now)

    def on_refusal(self, message: FixMessage, reason: str, session: Session, now: Instant) -> None:
        by_type = message.get(tags.REF_MSG_TYPE) == msg_types.USER_REQUEST
        if by_type or message.number(tags.REF_SEQ_NUM) == self._request_seq:
            self._give_up(message, f"{reason}; see credentials", session, now)

    def tick(self, session: Session, now: Instant) -> int:
        if now.mono >= self._deadline:
            session.log_out("no UserResponse within logon_timeout_ms; see credentials", now)
            return now.mono
        return self._deadline

    def scrubbed(self, text: str) -> str:
        """Some venues quote a refused Logon back, password and all."""
        # The venue's text may have been cut short in the middle of it.
        for length in range(len(self._password), 0, -1):
            text = text.replace(printable(self._password, length), "***")
        return text

    def _give_up(self, message: FixMessage, why: str, session: Session, now: Instant) -> None:
        self.password_refused = not self.accepted and may_lock_account(message)
        session.log_out(self.scrubbed(f"user logon: {why}"), now)
