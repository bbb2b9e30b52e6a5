"""The recorded exchanges. `python -m tests.protocol.record` writes them all again."""

import asyncio
import tempfile
from pathlib import Path

import uvloop

from tests.protocol.recorder import recorder
from tests.protocol.recordings import FOLDER

BIDS = "A 1.08501 1000000, B 1.08501 2000000, A 1.085 3000000, B 1.08499 5000000"
OFFERS = "A 1.08504 1000000, B 1.08505 2000000"


async def snapshots(tape):
    """Without deltas, each message is the whole view."""
    await tape.quote(BIDS, OFFERS)
    await tape.ask(op="hello")
    await tape.subscribe(depth=2)
    await tape.tick("The best bid goes.", "A 1.085 3000000, B 1.08499 5000000", OFFERS)
    await tape.tick("The offers go.", "A 1.085 3000000")
    tape.note("After this the book is no longer kept up to date, so a reader lets go of it.")
    await tape.ask(op="unsubscribe", id="book")


async def deltas_aggregated(tape):
    """Deltas to an aggregated view, whose rows are [price, total size, entry count]."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(updates="delta")
    bids = "A 1.08501 1000000, A 1.085 3000000, B 1.08499 5000000"
    await tape.tick("A price's total changes.", bids, OFFERS)
    bids = "A 1.08502 500000.5, A 1.085 3000000, B 1.08499 5000000"
    await tape.tick("One price goes, and another comes.", bids, OFFERS)
    await tape.tick("As text, 10 would sort before 9.5.", "A 9.5 1, A 10 2", "A 100 3, A 11 4")
    huge = "A 10.000000001 90000000000, B 10.000000001 90000000000, C 10.000000001 0.00000001"
    await tape.tick("This total fits neither a double nor a scaled int64.", huge, "A 11 4")


async def deltas_by_lp(tape):
    """Deltas to a by_lp view, where a price can have several rows, and an LP several of those."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(view="by_lp", updates="delta")
    bids = f"{BIDS}, A 1.08501 4000000"
    await tape.tick("A shows a price twice. The delta has all the rows at it.", bids, OFFERS)
    bids = bids.replace("B 1.08501 2000000, ", "")
    await tape.tick("B leaves that price. No row says so: it is just not there.", bids, OFFERS)
    await tape.tick("The last row at a price goes.", bids, "A 1.08504 1000000")


async def deltas_entries(tape):
    """Deltas to an entries view, whose rows name their quotes."""
    await tape.quote("A 1.08501 1000000, B 1.08501 2000000")
    await tape.subscribe(view="entries", updates="delta")
    await tape.tick("B moves.", "A 1.08501 1000000, B 1.085 2000000")
    await tape.tick("A goes. Its row of size 0 is as long as any other.", "B 1.085 2000000")


async def deltas_depth(tape):
    """A reader never trims a book to its depth: the deltas do."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(depth=2, updates="delta")
    await tape.tick("A better bid pushes 1.085 past the depth.", f"B 1.08502 7, {BIDS}", OFFERS)
    await tape.tick("It goes, and 1.085 comes back.", BIDS, OFFERS)


async def deltas_emptying(tape):
    """A book that empties says why, and fills again."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(updates="delta")
    await tape.tick("The offers go.", BIDS)
    await tape.tick("The bids go.")
    await tape.tick("Prices return, and the reason no longer holds.", BIDS, OFFERS)


async def deltas_cross(tape):
    """A cross, whose rows have a fourth item."""
    await tape.quote("A 1.1 1000000, A 1.09 2000000")
    await tape.quote("B 150 550000, B 149 5000000", symbol="USD/JPY")
    await tape.subscribe("EUR/JPY", via="USD", view="by_lp", updates="delta")
    await tape.tick("One leg moves.", "B 149 5000000", symbol="USD/JPY")


async def broken_prev_seq(tape):
    """A delta that does not follow the last message.

    EDITED: the daemon never skips a delta, so one was cut out.
    """
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(updates="delta")
    await tape.tick("The delta with seq 2 was here.", BIDS, edit=lambda _: None)
    await tape.tick("prev_seq is not 1, so the reader drops its book.", "A 1.085 3000000")
    await tape.tick("This one follows the last, but there is no book to apply it to.", BIDS)
    tape.note("The reader subscribes again, on this connection or on a new one.")
    await tape.ask(op="unsubscribe", id="book")
    await tape.subscribe(updates="delta")
    await tape.tick("Deltas apply again.", BIDS, OFFERS)


async def unknown_fields(tape):
    """What a later release may add, and a reader must ignore.

    EDITED: all that is named "later" was added, and each row's items past the third.
    """

    def extended(message):
        sides = {side: message[side] for side in ("bids", "offers") if side in message}
        longer = {side: [[*row, False, "later"] for row in rows] for side, rows in sides.items()}
        return {"later": {"type": "error", "bids": [1.5, None, '}"\n']}} | message | longer

    await tape.quote(BIDS, OFFERS)
    tape.send(op="subscribe", id="book", symbol="EUR/USD", updates="delta")
    await tape.hear(extended)
    await tape.hear(extended)
    tape.note("An unknown type changes nothing, however much it looks like a book.")
    await tape.insert({"type": "later", "channel": 1, "seq": 9, "bids": [], "offers": []})
    await tape.tick("So this delta still follows.", "A 1.085 3000000", OFFERS, edit=extended)


async def errors(tape):
    """Refused requests. The connection and its subscription go on."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(depth=1, updates="delta")
    tape.note("The id is in use. The subscription that has it is not affected.")
    await tape.subscribe("USD/JPY")
    tape.note("No feed has the pair.")
    await tape.ask(op="subscribe", id=2, symbol="GBP/NOK")
    tape.note("These options do not go together.")
    await tape.ask(op="subscribe", id=3, symbol="EUR/USD", depth=1, size="1m")
    tape.note("No subscription has the id.")
    await tape.ask(op="unsubscribe", id=4)
    await tape.tick("The first subscription still runs.", "A 1.085 3000000", OFFERS)


async def wrong_token(tape):
    """A daemon that has clients serves nothing without a token, and closes on a wrong one."""
    await tape.subscribe()
    await tape.ask(op="hello", token="not-the-token")
    await tape.hear_close()


async def shutdown(tape):
    """An idle connection, and then a daemon that stops."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(depth=1, updates="delta")
    tape.note("Nothing changes for a second.")
    await tape.hear_heartbeat()
    tape.note("The daemon logs out of its feed, which empties the book.")
    stopping = asyncio.create_task(tape.daemon.stop())
    await tape.peer.expect("5")
    await tape.hear()
    tape.peer.close()
    await tape.hear()
    await tape.hear_close()
    await stopping


async def status(tape):
    """The status channel. Only the first message is full."""
    await tape.quote(BIDS, OFFERS)
    await tape.ask(op="status", id="status")
    await tape.tick("B goes, which is said once.", "A 1.085 3000000", "A 1.08504 1000000")
    await tape.tick("A guard holds A.", "A 1.086 3000000", "A 1.08504 1000000")


async def bands(tape):
    """Prices for amounts. Each message replaces the last."""
    await tape.quote(BIDS, OFFERS)
    await tape.subscribe(view="bands", amounts=["1m", "5m"])
    await tape.tick("The bids no longer fill 5m.", "A 1.085 3000000", OFFERS)


async def replies(tape):
    """Requests that are answered once."""
    await tape.quote(BIDS, OFFERS)
    await tape.ask(op="ready", id=1)
    await tape.ask(op="instruments", id=2)
    await tape.ask(op="price", id=3, symbol="EUR/USD", amount="4m", exclude_lps=["misspelt"])
    await tape.ask(op="ping", id=4)


async def msgpack(tape):
    """MessagePack, which starts after the reply to hello. Prices and sizes are scaled integers."""
    await tape.quote(BIDS, OFFERS)
    await tape.ask(op="hello", encoding="msgpack")
    await tape.subscribe(depth=2, updates="delta")
    await tape.tick("The best bid goes.", "A 1.085 3000000, B 1.08499 5000000", OFFERS)
    huge = "A 1.085 90000000000, B 1.085 90000000000"
    await tape.tick("A total past an int64 comes as a string of digits.", huge, OFFERS)
    tape.note("An error is in MessagePack too.")
    await tape.ask(op="unsubscribe", id="other")


SCRIPTS = {
    script.__name__: script
    for script in (
        snapshots,
        deltas_aggregated,
        deltas_by_lp,
        deltas_entries,
        deltas_depth,
        deltas_emptying,
        deltas_cross,
        broken_prev_seq,
        unknown_fields,
        errors,
        wrong_token,
        shutdown,
        status,
        bands,
        replies,
        msgpack,
    )
}


async def record(name):
    """Return the text of a recording, from a daemon of its own."""
    script = SCRIPTS[name]
    with tempfile.TemporaryDirectory() as folder:
        secret = Path(folder, "token")
        secret.write_text("the-token")
        client = [{"name": "pricer", "secret_file": str(secret)}] if script is wrong_token else []
        async with recorder(client=client) as tape:
            tape.note("\n".join(filter(None, map(str.strip, script.__doc__.splitlines()))))
            await script(tape)
            await tape.check_nothing_was_missed()
    return "\n".join(tape.lines) + "\n"


async def _record_all():
    for name in SCRIPTS:
        (FOLDER / f"{name}.txt").write_text(await record(name))


if __name__ == "__main__":
    uvloop.run(_record_all())
