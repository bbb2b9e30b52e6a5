from aggregator.channels.channel import Channel
from aggregator.endpoints.fix.dialect import StandardDialect
from aggregator.endpoints.fix.refresh import EntryIds

class StandardSnapshots:
    def __init__(self, channel: Channel, standard: StandardDialect) -> None: ...
    def empty(self) -> bytes: ...

class StandardEntryIds(EntryIds):
    def __init__(self, channel: Channel, standard: StandardDialect) -> None: ...
