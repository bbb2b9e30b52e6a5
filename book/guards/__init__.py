"""The rules that hold doubtful prices out of every view, and let them go again.

The guards that go by time act when it is due, even if no message comes. Each LP of a merged book
is judged by its own feed's thresholds, after a whole message.

- `stale` and `frozen` go by an LP's last update of a book, also where LPs share a stream. A cancel
  is no update. Only LPs on show can cross a frozen one, and a locked price does not count.
- `expired` goes by our wall clock, but a SendingTime ahead of it brings that message's expiries
  forward by as much.
- `value_date` gives no vote to an implausible date, or to an LP that is held for another reason.
  An LP that shows two dates votes for the later. With the guard off, a view has the book's date if
  one of its LPs shows that, and otherwise the latest that they show.
- `disabled` also holds the entries of the LP's feed that name no originator, unless they answer a
  request for one other LP.
"""
