"""What a peer can get wrong. Our own mistakes are never of this family."""


class PeerError(Exception):
    """The other side sent something that cannot be used."""


class GarbledMessage(PeerError):
    """Bytes that are no FIX message, or a message whose length or checksum is wrong."""


def printable(raw: bytes, limit: int = 200) -> str:
    """Make a peer's bytes safe for one line of a log or terminal."""
    text = raw[:limit].decode(errors="replace") + ("..." if len(raw) > limit else "")
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
