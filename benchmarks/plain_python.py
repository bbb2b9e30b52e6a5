"""What a Python user would otherwise write: simplefix into SortedDict books, from memory."""

import time
from collections import defaultdict
from decimal import Decimal

import simplefix
from sortedcontainers import SortedDict

from benchmarks.throughput import Levels

READ_SIZE = 4096

Entry = tuple[SortedDict, Decimal, int]


class Books:
    """Takes W and X."""

    def __init__(self) -> None:
        self._sides: dict[tuple[bytes, bytes], SortedDict] = defaultdict(SortedDict)
        self._streams: dict[tuple[bytes, bytes], dict[object, Entry]] = defaultdict(dict)

    def play(self, data: bytes) -> float:
        parser = simplefix.FixParser()
        start = time.perf_counter()
        for offset in range(0, len(data), READ_SIZE):
            parser.append_buffer(data[offset : offset + READ_SIZE])
            while message := parser.get_message():
                self._apply(message)
        return time.perf_counter() - start

    def levels(self) -> Levels:
        return {
            (pair.decode(), int(side), int(price.scaleb(9))): level
            for (pair, side), levels in self._sides.items()
            for price, level in levels.items()
        }

    def _apply(self, message: simplefix.FixMessage) -> None:
        stream = self._streams[message.get(49), message.get(262)]
        is_snapshot = message.get(35) == b"W"
        entries: list[dict[int, bytes]] = []
        for tag, value in message:
            if tag == (269 if is_snapshot else 279):
                entries.append({})
            if entries:
                entries[-1][tag] = value
        if is_snapshot or entries[0].get(269) == b"J":
            while stream:
                _add(*stream.popitem()[1], -1)
        for place, fields in enumerate(entries):
            key = fields.get(278, place)
            if old := stream.pop(key, None):
                _add(*old, -1)
            if 270 in fields:
                side = old[0] if old else self._sides[message.get(55), fields[269]]
                stream[key] = side, Decimal(fields[270].decode()), int(fields[271])
                _add(*stream[key], 1)


def _add(side: SortedDict, price: Decimal, size: int, sign: int) -> None:
    total, count = side.get(price, (0, 0))
    if count + sign:
        side[price] = total + sign * size, count + sign
    else:
        del side[price]
