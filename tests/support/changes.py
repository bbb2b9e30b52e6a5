"""Version 2 of the cluster's messages, read and written from the manual with no code of fxagg's."""

import io
import struct
import zlib
from dataclasses import dataclass, field

HEAD = struct.Struct("<B16sQIII")
OPENS, CLOSES, WITHDREW, IMAGE = 1, 2, 4, 8
OPTIONAL = {2: "min_size", 4: "date", 8: "expires_ns", 16: "indicative", 32: "ref"}


@dataclass
class Record:
    """A change is `("remove", key)`, `("lp", name, updated, age_ns)`, `("put", key, fields)` or
    `("times", sent_ns, recv_ns)`.
    """

    pair: str
    seq: int
    id: int
    flags: int = 0
    holds: int = 0
    entries: int = 0
    names: tuple = ()
    changes: list = field(default_factory=list)


def message(process, stamp, batch, version=2):
    whole = HEAD.pack(version, process, stamp, 1, 0, len(batch)) + batch
    return whole + struct.pack("<I", zlib.crc32(whole))


def records_in(payload):
    """Read a message that has a whole batch."""
    version, *_, offset, size = HEAD.unpack_from(payload)
    assert (version, offset, size) == (2, 0, len(payload) - HEAD.size - 4)
    assert struct.unpack("<I", payload[-4:]) == (zlib.crc32(payload[:-4]),)
    batch, records = io.BytesIO(payload[HEAD.size : -4]), []
    while word := batch.read(4):
        records.append(_record(io.BytesIO(batch.read(*struct.unpack("<I", word)))))
    return records


def spell(record):
    body = struct.pack("<BBI", record.flags, record.holds, record.entries)
    body += _spelt(record.pair, record.seq, record.id, *record.names)
    for kind, name, *rest in record.changes:
        if kind == "remove":
            body += b"\0" + _spelt(*name)
        elif kind == "times":
            body += b"\3" + _spelt(name, *rest)
        elif kind == "lp":
            body += bytes([1 + rest[0]]) + _spelt(name, rest[1])
        else:
            fields = rest[0]
            more = {bit: fields[each] for bit, each in OPTIONAL.items() if each in fields}
            body += bytes([128 + fields["side"] + sum(more)])
            body += _spelt(*name, fields["price"], fields["size"], *more.values())
    return struct.pack("<I", len(body)) + body


def _spelt(*values):
    spelt = b""
    for value in values:
        text = value.encode() if isinstance(value, str) else value
        number = len(text) if isinstance(text, bytes) else text
        while number > 127:
            spelt, number = spelt + bytes([number % 128 + 128]), number // 128
        spelt += bytes([number]) + (text if isinstance(text, bytes) else b"")
    return spelt


def _number(data):
    byte = data.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * _number(data)


def _text(data):
    return data.read(_number(data))


def _record(data):
    flags, holds, entries = struct.unpack("<BBI", data.read(6))
    record = Record(_text(data).decode(), _number(data), _number(data), flags, holds, entries)
    if flags & OPENS:
        record.names = tuple(_text(data).decode() for _ in range(4))
    while kind := data.read(1):
        record.changes.append(_change(kind[0], data))
    return record


def _change(kind, data):
    if kind in (1, 2):
        return "lp", _text(data).decode(), kind == 2, _number(data)
    if kind == 3:
        return "times", _number(data), _number(data)
    key = _number(data), _text(data)
    if kind == 0:
        return "remove", key
    fields = {"side": kind & 1, "price": _number(data), "size": _number(data)}
    for bit, name in OPTIONAL.items():
        if kind & bit:
            fields[name] = _text(data) if name == "ref" else _number(data)
    return "put", key, fields
