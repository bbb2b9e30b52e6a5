import signal

from tests.support.daemon import DaemonProcess, config_tables, daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp
from tests.support.wire import SPOT, SPOT_DATE


async def quote(peer, bid, offer):
    request = await peer.expect("V")
    entries = f"269=0|270={bid}|271=1000000|269=1|270={offer}|271=2000000"
    peer.send(f"35=W|262={request[262]}|55={request[55]}|64={SPOT}|268=2|{entries}")
    return request


async def test_two_feeds_merge_into_one_book_and_a_lost_one_leaves_it():
    async with (
        ScriptedLp() as a,
        ScriptedLp() as b,
        daemon(feed_table(a.address, "a"), feed_table(b.address, "b")) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        assert (await client.subscribe("eurusd", depth=5))["state"] == "empty"
        first, second = await a.log_on(), await b.log_on()
        await quote(first, "1.0850", "1.08504")
        await quote(second, "1.085", "1.08503")

        book = await client.until(lambda book: len(book["offers"]) == 2)
        assert book.pop("time_ns") >= book.pop("recv_ns") > 0
        assert book == {
            "type": "book",
            "channel": 1,
            "seq": 3,
            "symbol": "EUR/USD",
            "tenor": "SP",
            "book": "sweepable",
            "view": "aggregated",
            "state": "ok",
            "value_date": str(SPOT_DATE),
            "bids": [["1.085", "2000000", 2]],
            "offers": [["1.08503", "2000000", 1], ["1.08504", "2000000", 1]],
        }
        second.close()
        assert (await client.next())["offers"] == [["1.08504", "2000000", 1]]
        first.close()


async def test_sigterm_empties_the_books_logs_out_and_exits_0(tmp_path):
    async with (
        ScriptedLp() as lp,
        DaemonProcess(tmp_path / "fxagg.toml", config_tables(feed_table(lp.address))) as running,
        subscriber(running.addresses["tcp"]) as client,
    ):
        await client.subscribe()
        peer = await lp.log_on()
        await quote(peer, "1.1", "1.2")
        await client.until(lambda book: book["state"] == "ok")

        running.process.send_signal(signal.SIGTERM)
        await client.until(lambda book: book["state"] == "empty")
        await peer.expect("5")
        peer.send("35=5")
        assert await running.process.wait() == 0
