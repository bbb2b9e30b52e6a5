"""How a command fails."""


class CommandError(Exception):
    """Ends a command with one line on standard error. Status 2 is for input that cannot be used."""

    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(message)
        self.status = status
