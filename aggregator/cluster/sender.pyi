from collections.abc import Callable

from aggregator.channels.pauses import PauseWatch
from aggregator.cluster.change_writer import ChangeWriter
from aggregator.cluster.link import NatsLink

class ChangeSender:
    link: NatsLink | None
    def __init__(self, pauses: PauseWatch, send_all: Callable[[], None]) -> None: ...
    def wake(self, writer: ChangeWriter) -> None: ...
