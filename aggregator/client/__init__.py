"""Live books from a running fxagg.

`Client` is for asyncio and `BlockingClient` for the rest. `SharedBooks` reads a file that a daemon
on the same host keeps.
"""

from aggregator.client.blocking import BlockingChanges, BlockingClient, BlockingSubscription
from aggregator.client.changes import Changes
from aggregator.client.client import Client
from aggregator.client.errors import Refused, Unavailable
from aggregator.client.records import (
    Band,
    Bands,
    Book,
    EntryRow,
    FeedStatus,
    Fill,
    Leg,
    Listing,
    LpStatus,
    Price,
    Row,
    Status,
    Sweep,
    Ticket,
)
from aggregator.client.shared_books import SharedBooks, c_header_folder
from aggregator.client.subscription import Subscription

__all__ = [
    "Band",
    "Bands",
    "BlockingChanges",
    "BlockingClient",
    "BlockingSubscription",
    "Book",
    "Changes",
    "Client",
    "EntryRow",
    "FeedStatus",
    "Fill",
    "Leg",
    "Listing",
    "LpStatus",
    "Price",
    "Refused",
    "Row",
    "SharedBooks",
    "Status",
    "Subscription",
    "Sweep",
    "Ticket",
    "Unavailable",
    "c_header_folder",
]
