from collections.abc import Callable

from book.instrument import BookKey
from book.lp import Lp
from book.merged import MergedBook
from book.stream import Stream

def unread_book(key: BookKey) -> MergedBook: ...
def move_stream(
    stream: Stream, book: MergedBook, lp_named: Callable[[str], Lp], recv_ns: int
) -> int: ...
def entry_times(stream: Stream) -> list[int]: ...
