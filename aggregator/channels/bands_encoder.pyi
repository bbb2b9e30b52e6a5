from collections.abc import Iterable

from aggregator.channels.book_encoder import BookEncoder
from aggregator.channels.encoding import Form
from book.pricer import AmountPricer
from book.view import View

class Fills:
    def __init__(
        self, amounts: Iterable[int], sweeps: AmountPricer | None, tickets: AmountPricer | None
    ) -> None: ...
    def encode_side(self, index: int, side: int, form: Form) -> bytes: ...

class BandsEncoder(BookEncoder):
    def __init__(
        self,
        view: View,
        channel: int,
        sweeps: AmountPricer,
        tickets: AmountPricer,
        currency: str = "",
    ) -> None: ...
