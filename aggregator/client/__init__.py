"""Live books from a running fxagg: `Client` for asyncio, and `BlockingClient` for the rest."""

from aggregator.client.blocking import BlockingClient, BlockingSubscription
from aggregator.client.client import Client
from aggregator.client.errors import Refused, Unavailable
from aggregator.client.records import (
    Band,
    Bands,
    Book,
    EntryRow,
    Fill,
    Leg,
    Listing,
    Price,
    Row,
    Sweep,
    Ticket,
)
from aggregator.client.subscription import Subscription

__all__ = [
    "Band",
    "Bands",
    "BlockingClient",
    "BlockingSubscription",
    "Book",
    "Client",
    "EntryRow",
    "Fill",
    "Leg",
    "Listing",
    "Price",
    "Refused",
    "Row",
    "Subscription",
    "Sweep",
    "Ticket",
    "Unavailable",
]
