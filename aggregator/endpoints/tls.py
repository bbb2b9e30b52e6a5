"""TLS handshakes at our own listeners. A server of the event loop's would fail them in silence."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable

log = logging.getLogger("fxagg.tls")

_PLAIN_TEXT = "the client may not be using TLS"
_DISTRUST = "the client may not trust server.tls_cert"
# By a part of OpenSSL's name for the error.
_HINTS = {
    "WRONG_VERSION_NUMBER": _PLAIN_TEXT,
    "HTTP_REQUEST": _PLAIN_TEXT,
    "UNKNOWN_CA": _DISTRUST,
    "CERTIFICATE": _DISTRUST,
}


class Handshakes:
    """Gives a connection to a protocol from `factory` once its handshake has succeeded.

    `context` is asked at each handshake, since a reload can bring another certificate.
    """

    def __init__(
        self,
        key: str,
        context: Callable[[], ssl.SSLContext],
        timeout_ms: int,
        factory: Callable[[], asyncio.BaseProtocol],
        on_failure: Callable[[], None],
    ) -> None:
        self._key = key
        self._context = context
        self._timeout_ms = timeout_ms
        self._factory = factory
        self._on_failure = on_failure
        self._under_way: set[asyncio.Task[None]] = set()

    def begin(self, transport: asyncio.Transport, peer: str) -> None:
        """Take over a connection that has just been accepted."""
        # The socket leaves this transport, which would read the ClientHello before a task ran.
        try:
            sock = transport.get_extra_info("socket").dup()
        except OSError as error:
            self._fail(peer, error)
            return
        finally:
            transport.abort()
        task = asyncio.create_task(self._shake(sock, peer))
        self._under_way.add(task)
        task.add_done_callback(self._under_way.discard)

    def close(self) -> None:
        for task in self._under_way:
            # Not before it has started, or nothing would own its socket.
            task.get_loop().call_soon(task.cancel)

    async def _shake(self, sock: socket.socket, peer: str) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                self._factory,
                sock,
                ssl=self._context(),
                ssl_handshake_timeout=self._timeout_ms / 1000,
            )
        except OSError as error:
            self._fail(peer, error)

    def _fail(self, peer: str, error: OSError) -> None:
        self._on_failure()
        cause = self._cause(error)
        log.warning("server.%s: TLS handshake with %s failed: %s", self._key, peer, cause)

    def _cause(self, error: OSError) -> str:
        if isinstance(error, ssl.SSLError) and error.reason:
            hint = next((f"; {hint}" for part, hint in _HINTS.items() if part in error.reason), "")
            return error.reason.lower().replace("_", " ") + hint
        if isinstance(error, ConnectionAbortedError):
            return f"it timed out after server.hello_timeout_ms ({self._timeout_ms})"
        if isinstance(error, ConnectionError):
            return f"the connection was closed; it may be a port check, or {_DISTRUST}"
        return error.strerror or str(error)
