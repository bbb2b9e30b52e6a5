"""What a session and its owner know of each other: states, the connection, and callbacks."""

from enum import Enum
from typing import Protocol

from book.records import Instant
from feeds.fix.checks import Violation
from feeds.fix.errors import PeerError
from feeds.fix.message import FixMessage


class SessionState(Enum):
    LOGGING_ON = "logging_on"
    ACTIVE = "active"
    LOGGING_OUT = "logging_out"
    CLOSED = "closed"


class SessionTransport(Protocol):
    """A connection. Neither method raises, or calls back into the session."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None:
        """Send what has been written, if that is quick, and disconnect."""


class Wiretap(Protocol):
    def heard(self, message: bytes, now: Instant) -> None:
        """A sound message came, and the session is about to look at it."""

    def sent(self, message: bytes, now: Instant) -> None: ...


class Application:
    """What a session tells its owner."""

    def on_logon(self, logon: FixMessage, now: Instant) -> None:
        """The session is up, or its numbers were reset. A gap may be open: see `in_step`."""

    def on_message(self, message: FixMessage, now: Instant) -> None:
        """An application message, a Reject or a Heartbeat, in sequence."""

    def on_loss(self, reason: str, now: Instant) -> None:
        """Something that the peer sent was missed. If a gap is open, `on_recovery` follows."""

    def on_recovery(self, now: Instant) -> None:
        """A gap has closed."""

    def on_unsent(self, first: int, until: int, now: Instant) -> None:
        """The peer missed our messages from `first` to just before `until`, for good."""

    def on_error(self, error: PeerError, now: Instant) -> None:
        """The fast path, or `on_message`, could not use a message."""

    def on_end(self, reason: str, logout: FixMessage | None, now: Instant) -> None:
        """No more messages will come. Called once, with the peer's Logout if that was the cause."""

    def vet(self, message: FixMessage) -> Violation | None:
        """Return why a message should be rejected, beyond what every session checks."""
        return None
