"""The two ways in which a request can fail."""


class Refused(Exception):
    """The daemon said no. `code` is one of the protocol's error codes."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class Unavailable(ConnectionError):
    """No daemon could be reached, or the link broke before the answer came."""
