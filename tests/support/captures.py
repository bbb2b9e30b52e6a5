"""Packet captures written by hand. They share nothing with the library that reads them."""

import struct
from dataclasses import dataclass, replace

FIN, SYN, RST, ACK = 1, 2, 4, 16
# A link's number in a file, and its header for a given EtherType.
LINKS = {
    "ethernet": (1, lambda kind: bytes(range(2, 14)) + kind),
    "vlan": (1, lambda kind: bytes(range(2, 14)) + b"\x81\x00\x00\x07" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked_vlan": (113, lambda kind: bytes(14) + b"\x81\x00\x00\x07" + kind),
    "cooked_2": (276, lambda kind: kind + bytes(18)),
    "loopback": (0, lambda kind: b"\x02\0\0\0" if kind == b"\x08\x00" else b"\x1e\0\0\0"),
    "raw": (101, lambda kind: b""),
    "wireless": (105, lambda kind: bytes(24)),
}


@dataclass(frozen=True)
class Packet:
    ports: tuple[int, int]
    seq: int
    ack: int
    payload: bytes = b""
    flags: int = ACK
    snap: int | None = None

    def part(self, start, end=None):
        return replace(self, seq=self.seq + start, payload=self.payload[start:end])

    def split(self, size):
        return [self.part(at, at + size) for at in range(0, len(self.payload), size)]

    def frame(self, link="ethernet", version=4):
        numbers = (self.seq % 2**32, self.ack % 2**32)
        tcp = struct.pack(">HHIIBBHI", *self.ports, *numbers, 6 << 4, self.flags, 9999, 0)
        tcp += b"\x01" * 4 + self.payload
        width = 4 if version == 4 else 16
        hosts = b"".join(port.to_bytes(width) for port in self.ports)
        if version == 4:
            kind, ip = b"\x08\x00", struct.pack(">BBHIBBH", 0x45, 0, 20 + len(tcp), 0, 64, 6, 0)
        else:
            kind, ip = b"\x86\xdd", struct.pack(">IHBB", 6 << 28, len(tcp), 6, 64)
        return (LINKS[link][1](kind) + ip + hosts + tcp).ljust(64, b"\0")[: self.snap]


class Connection:
    """Numbers the bytes of both directions. `packets` has what was sent, in order."""

    def __init__(self, port=50000, first_seq=1000):
        self.packets = []
        self._ports = {"lp": (9000, port), "me": (port, 9000)}
        self._next = {"lp": first_seq, "me": first_seq + 777_777}

    def send(self, side, payload=b"", flags=ACK):
        other = "me" if side == "lp" else "lp"
        packet = Packet(self._ports[side], self._next[side], self._next[other], payload, flags)
        self._next[side] += len(payload) + bool(flags & (SYN | FIN))
        self.packets.append(packet)
        return packet

    def open(self):
        self.send("me", flags=SYN)
        self.send("lp", flags=SYN | ACK)
        self.send("me")
        return self

    def carry(self, log):
        for message in log.messages:
            self.send("me" if b"\x0149=ME\x01" in message else "lp", message)
        return self

    def close(self):
        self.send("lp", flags=FIN | ACK)
        self.send("me", flags=FIN | ACK)
        self.send("lp")
        return self


def pcap(packets, link="ethernet", version=4, order="<", magic=0xA1B2C3D4):
    content = struct.pack(order + "IHHIIII", magic, 2, 4, 0, 0, 65535, LINKS[link][0])
    for number, packet in enumerate(packets):
        frame = packet.frame(link, version)
        content += struct.pack(order + "IIII", 1_800_000_000, number, len(frame), len(frame))
        content += frame
    return content


def pcapng(packets, links=("ethernet",), order="<"):
    """The packets take turns among the interfaces."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    content = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
    for link in links:
        content += block(1, struct.pack(order + "HHI", LINKS[link][0], 0, 0))
    for number, packet in enumerate(packets):
        frame = packet.frame(links[number % len(links)])
        head = struct.pack(order + "5I", number % len(links), 0, number, len(frame), len(frame))
        content += block(6, head + frame)
    return content + block(5, bytes(12))
