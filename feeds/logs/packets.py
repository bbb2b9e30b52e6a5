"""Gets the TCP segments out of a pcap or pcapng file, with dpkt.

It reads Ethernet with or without VLAN tags, Linux cooked frames (`tcpdump -i any`), loopback and
raw IP, over IPv4 or IPv6. IP fragments count as missing bytes.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import dpkt
from dpkt import pcapng

from feeds.runtime.playback import Input

MAX_PACKET_BYTES = 16 << 20

_PCAPNG = b"\n\r\r\n"
# Link types, as the files number them.
_ETHERNET, _LINUX_COOKED, _LINUX_COOKED_2 = 1, 113, 276
_BYTES_BEFORE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_LINK_TYPES = {_ETHERNET, _LINUX_COOKED, _LINUX_COOKED_2, *_BYTES_BEFORE_IP}
# Not ICMP, which quotes packets that were not delivered.
_CARRIERS = (dpkt.ethernet.Ethernet, dpkt.ip.IP, dpkt.ip6.IP6, dpkt.gre.GRE)
# What dpkt raises for bytes that are not what they claim to be.
_MALFORMED = (dpkt.Error, struct.error, ValueError, LookupError, AttributeError, RecursionError)

Endpoint = tuple[bytes, int]


class Segment(NamedTuple):
    """`length` is what was sent, which is more than `payload` if the snap length cut it."""

    packet: int
    source: Endpoint
    destination: Endpoint
    seq: int
    ack: int | None
    opens: bool
    closes: bool
    payload: bytes
    length: int


class _WholeReads:
    """A file that never gives part of what is asked for."""

    def __init__(self, source: Input) -> None:
        self._chunks = source.chunks()
        self._buffer = bytearray()

    def at_end(self) -> bool:
        self._buffer += b"" if self._buffer else next(self._chunks, b"")
        return not self._buffer

    def read(self, size: int) -> bytes:
        if not 0 <= size <= MAX_PACKET_BYTES:
            raise EOFError
        while len(self._buffer) < size:
            if not (chunk := next(self._chunks, b"")):
                raise EOFError
            self._buffer += chunk
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data


class CaptureFile:
    """Once it has been read, its counts say what was passed over."""

    def __init__(self, source: Input) -> None:
        self.packets = 0
        self.snapped = 0
        self.unreadable = 0
        self.damaged = False
        self.unknown_link_type: int | None = None
        self._source = source

    def segments(self) -> Iterator[Segment]:
        for link_type, frame in self._frames():
            self.packets += 1
            if link_type not in _LINK_TYPES:
                self.unknown_link_type = link_type
                self.unreadable += 1
                continue
            try:
                segment = _segment(self.packets, _network_layer(link_type, frame))
            except _MALFORMED:
                self.unreadable += 1
                continue
            if segment:
                self.snapped += segment.length > len(segment.payload)
                yield segment

    def _frames(self) -> Iterator[tuple[int, bytes]]:
        read = _pcapng_frames if self._source.head.startswith(_PCAPNG) else _pcap_frames
        try:
            yield from read(_WholeReads(self._source))
        except (EOFError, *_MALFORMED):
            self.damaged = True


def _pcap_frames(file: _WholeReads) -> Iterator[tuple[int, bytes]]:
    reader = dpkt.pcap.Reader(file)
    while not file.at_end():
        # The high bits say whether frames end with a check sequence.
        yield reader.datalink() & 0xFFFF, next(reader)[1]


def _pcapng_frames(file: _WholeReads) -> Iterator[tuple[int, bytes]]:
    """dpkt's own reader takes every interface and section to be like the first."""
    link_types: list[int] = []
    little = True
    while not file.at_end():
        block = file.read(12)
        if block.startswith(_PCAPNG):
            little = int.from_bytes(block[8:], "little") == pcapng.BYTE_ORDER_MAGIC
            link_types.clear()
        kind, size, first_word = struct.unpack("<III" if little else ">III", block)
        block += file.read(size - 12)
        if kind == pcapng.PCAPNG_BT_IDB:
            link_types.append(_block("InterfaceDescriptionBlock", block, little).linktype)
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            name = "PacketBlock" if kind == pcapng.PCAPNG_BT_PB else "EnhancedPacketBlock"
            packet = _block(name, block, little)
            yield link_types[packet.iface_id], packet.pkt_data
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield link_types[0], block[12:-4][:first_word]


def _block(name: str, block: bytes, little: bool) -> Any:
    return getattr(pcapng, name + "LE" * little)(block)


def _network_layer(link_type: int, frame: bytes) -> Any:
    if link_type == _ETHERNET:
        return dpkt.ethernet.Ethernet(frame)
    if link_type in _BYTES_BEFORE_IP:
        packet = frame[_BYTES_BEFORE_IP[link_type] :]
        return (dpkt.ip6.IP6 if packet[0] >> 4 == 6 else dpkt.ip.IP)(packet)
    # dpkt follows a VLAN tag only in Ethernet, so a cooked frame is given two empty addresses.
    typed = frame[14:] if link_type == _LINUX_COOKED else frame[:2] + frame[20:]
    return dpkt.ethernet.Ethernet(bytes(12) + typed)


def _segment(packet: int, layer: Any) -> Segment | None:
    ip = layer
    while isinstance(layer, _CARRIERS):
        ip, layer = layer, layer.data
    if not isinstance(layer, dpkt.tcp.TCP):
        if getattr(ip, "p", None) == dpkt.ip.IP_PROTO_TCP:
            raise dpkt.NeedData
        return None
    if isinstance(ip, dpkt.ip.IP):
        stated = ip.len - 4 * ip.hl
    else:
        stated = ip.plen - sum(header.length for header in ip.all_extension_headers)
    return Segment(
        packet,
        (ip.src, layer.sport),
        (ip.dst, layer.dport),
        layer.seq,
        layer.ack if layer.flags & dpkt.tcp.TH_ACK else None,
        bool(layer.flags & dpkt.tcp.TH_SYN),
        bool(layer.flags & (dpkt.tcp.TH_FIN | dpkt.tcp.TH_RST)),
        b"" if layer.flags & dpkt.tcp.TH_RST else layer.data,
        0 if layer.flags & dpkt.tcp.TH_RST else max(stated - 4 * layer.off, len(layer.data)),
    )
