from collections.abc import Callable

from aggregator.channels.channel import Channel
from aggregator.channels.outlet import Outlet
from aggregator.channels.topic import Topic, TopicReader
from aggregator.endpoints.fix.refresh import EntryIds
from aggregator.endpoints.fix.standard_refresh import StandardSnapshots
from feeds.fix.outbox import Outbox

class BookBodies:
    def __init__(
        self,
        request_id: bytes,
        channel: Channel,
        entry_ids: EntryIds | None = None,
        standard: StandardSnapshots | None = None,
    ) -> None: ...
    @property
    def id_field(self) -> bytes: ...
    def next(self) -> bytes | None: ...
    def forget(self) -> None: ...

class FixReader(TopicReader):
    def __init__(self, outlet: Outlet, topic: Topic, send_update: Callable[[], None]) -> None: ...
    def send_directly(self, bodies: BookBodies | None, outbox: Outbox) -> None: ...
