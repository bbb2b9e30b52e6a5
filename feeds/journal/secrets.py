"""Takes passwords out of messages before they are stored.

These become `***`, and the message gets a new length and checksum:

- the fields 91, 96, 554, 925, 1402 and 1404, and any of those that is quoted in a Text;
- a feed's `logon_fields`, in either side's Logon;
- a feed's password, wherever it appears in a Text or in a message that was not applied as a price.
  A value of eight bytes or more in `logon_fields` counts as a password.
"""

import re
from collections.abc import Callable, Collection, Iterator

from feeds.fix import tags
from feeds.fix.errors import GarbledMessage
from feeds.fix.message import encode_fields, frame
from feeds.fix.scanner import Scanner, split_fields
from feeds.journal.price_secrets import PriceCleaner

MASK = b"***"
ENCODED_TEXT = 355

_TEXT_TAGS = frozenset({tags.TEXT, ENCODED_TEXT, tags.USER_STATUS_TEXT})
_SECRETS = b"|".join(b"%d" % tag for tag in tags.SECRET_FIELDS)
_QUOTED_FIELD = re.compile(rb"(?<!\d)(%b)=[^\x01|]*" % _SECRETS)
_FRAMING = (tags.BEGIN_STRING, tags.BODY_LENGTH, tags.CHECK_SUM)


def split_messages(messages: bytes) -> Iterator[bytes]:
    """Yield each of a run of sound messages, or raise GarbledMessage."""
    scanner = Scanner(len(messages))
    scanner.feed(messages)
    return iter(scanner.next, None)


def clean_prices(messages: bytes, passwords: Collection[bytes]) -> bytes:
    """Look only in secret and text fields, since a short password could also be part of a price."""
    return _prices.clean(messages, passwords)


def clean_message(message: bytes, passwords: Collection[bytes]) -> bytes:
    """Return the message itself if it has no secret, or else a sound one without them."""
    if not (_QUOTED_FIELD.search(message) or any(each in message for each in passwords)):
        return message
    return _rewritten(message, tags.SECRET_FIELDS, lambda value: clean_text(value, passwords))


def mask_fields(message: bytes, secret_tags: Collection[int]) -> bytes:
    return _rewritten(message, secret_tags, lambda value: value)


def clean_text(text: bytes, passwords: Collection[bytes]) -> bytes:
    for password in sorted(passwords, key=len, reverse=True):
        text = text.replace(password, MASK)
    return _QUOTED_FIELD.sub(rb"\1=" + MASK, text)


def _rewritten(
    message: bytes, secret_tags: Collection[int], clean: Callable[[bytes], bytes]
) -> bytes:
    try:
        before = [field for field in split_fields(message) if field[0] not in _FRAMING]
    except GarbledMessage:
        return b""
    fields: list[tuple[int, bytes]] = []
    for tag, value in before:
        if tag in secret_tags:
            value = MASK
        elif tag != tags.MSG_TYPE:
            value = clean(value)
        if fields and tags.DATA_FIELDS.get(fields[-1][0]) == tag:
            fields[-1] = fields[-1][0], b"%d" % len(value)
        fields.append((tag, value))
    if fields == before:
        return message
    return frame(message[2 : message.index(b"\x01")], encode_fields(fields))


_prices = PriceCleaner(tags.SECRET_FIELDS, _TEXT_TAGS, MASK, clean_text)
