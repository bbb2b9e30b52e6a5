"""Keeps all nodes' kill switches alike: each shows a digest, and on a difference sends them all."""

import hashlib
from collections.abc import Iterator

from aggregator.cluster.messages import BadClusterMessage, Switches, encode
from aggregator.config.subjects import VERSION
from aggregator.core.kill_switch import KillSwitch, Switch

MAX_REVISION = 2**62


class SharedSwitches:
    """`to_send` is set while some node may lack one of ours, and `to_save` when we learn one."""

    def __init__(self, kill_switch: KillSwitch, process: str) -> None:
        self.digest = _digest(kill_switch.switches())
        self.to_send = False
        self.to_save = False
        self._kill_switch = kill_switch
        self._process = process

    def on_change(self) -> None:
        self.digest = _digest(self._kill_switch.switches())
        self.to_send = True

    def merge(self, message: Switches) -> None:
        for switch in message.switches:
            if not (0 <= switch.revision <= MAX_REVISION):
                raise BadClusterMessage("a kill switch's revision is out of range")
        try:
            self.to_save |= self._kill_switch.merge(message.switches)
        except ValueError as error:
            raise BadClusterMessage(str(error), "limit") from None

    def take(self, max_payload: int) -> list[bytes]:
        if not self.to_send:
            return []
        self.to_send = False
        return list(self._pack(self._kill_switch.switches(), self.digest, max_payload))

    def _pack(self, switches: list[Switch], digest: str, max_payload: int) -> Iterator[bytes]:
        message = Switches(v=VERSION, process=self._process, switches=switches, digest=digest)
        payload = encode(message)
        if len(payload) <= max_payload or len(switches) < 2:
            yield payload
        else:
            yield from self._pack(switches[: len(switches) // 2], "", max_payload)
            yield from self._pack(switches[len(switches) // 2 :], digest, max_payload)


def _digest(switches: list[Switch]) -> str:
    words = sorted(encode((s.name, s.symbol, s.disabled, s.revision)) for s in switches)
    return hashlib.sha256(b"".join(words)).hexdigest()[:16] if words else ""
