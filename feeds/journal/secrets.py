"""Takes passwords out of messages before they are stored."""

import re
from collections.abc import Collection, Iterator

from feeds.fix import tags
from feeds.fix.errors import GarbledMessage
from feeds.fix.message import encode_fields, frame
from feeds.fix.scanner import Scanner, split_fields

MASK = b"***"
ENCODED_TEXT = 355

_TEXT_TAGS = frozenset({tags.TEXT, ENCODED_TEXT, tags.USER_STATUS_TEXT})
_SECRETS = b"|".join(b"%d" % tag for tag in tags.SECRET_FIELDS)
_RISKY_FIELD = re.compile(b"\x01(?:%b|%b)=" % (_SECRETS, b"|".join(b"%d" % t for t in _TEXT_TAGS)))
_QUOTED_FIELD = re.compile(rb"(?<!\d)(%b)=[^\x01|]*" % _SECRETS)
_FRAMING = (tags.BEGIN_STRING, tags.BODY_LENGTH, tags.CHECK_SUM)


def split_messages(messages: bytes) -> Iterator[bytes]:
    """Yield each of a run of sound messages, or raise GarbledMessage."""
    scanner = Scanner(len(messages))
    scanner.feed(messages)
    return iter(scanner.next, None)


def clean_prices(messages: bytes, passwords: Collection[bytes]) -> bytes:
    """Look only in secret and text fields, since a short password could also be part of a price."""
    if not _RISKY_FIELD.search(messages):
        return messages
    return b"".join(_clean(each, passwords, anywhere=False) for each in split_messages(messages))


def clean_message(message: bytes, passwords: Collection[bytes]) -> bytes:
    return _clean(message, passwords, anywhere=True)


def clean_text(text: bytes, passwords: Collection[bytes]) -> bytes:
    for password in sorted(passwords, key=len, reverse=True):
        text = text.replace(password, MASK)
    return _QUOTED_FIELD.sub(rb"\1=" + MASK, text)


def _clean(message: bytes, passwords: Collection[bytes], *, anywhere: bool) -> bytes:
    """Return the message itself if it has no secret, or else a sound one without them."""
    try:
        before = [field for field in split_fields(message) if field[0] not in _FRAMING]
    except GarbledMessage:
        return b""
    fields: list[tuple[int, bytes]] = []
    for tag, value in before:
        if tag in tags.SECRET_FIELDS:
            value = MASK
        elif tag in _TEXT_TAGS or (anywhere and tag != tags.MSG_TYPE):
            value = clean_text(value, passwords)
        if fields and tags.DATA_FIELDS.get(fields[-1][0]) == tag:
            fields[-1] = fields[-1][0], b"%d" % len(value)
        fields.append((tag, value))
    if fields == before:
        return message
    return frame(message[2 : message.index(b"\x01")], encode_fields(fields))
