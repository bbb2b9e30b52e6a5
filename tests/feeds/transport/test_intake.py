"""A small read is applied in the kernel up to the first thing that needs the session."""

import pytest

from tests.support.daemon import daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp


def price(request, bid):
    return f"35=W|262={request[262]}|55=EUR/USD|268=1|269=0|270={bid}|271=1"


@pytest.mark.parametrize(
    ("middle", "answer", "last"),
    [
        ("35=1|112=there", "0", [["3", "1", 1]]),
        ("35=X|262={id}|268=1|279=2|278=unknown", "V", []),
    ],
)
async def test_what_stands_between_two_prices_in_one_read_is_handled_in_order(middle, answer, last):
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        peer = await lp.log_on()
        request = await peer.expect("V")
        async with subscriber(running.node.addresses["tcp"]) as client:
            await client.subscribe()
            peer.send(price(request, 1))
            await client.until(lambda book: book["bids"])
            bodies = price(request, 2), middle.format(id=request[262]), price(request, 3)
            peer.writer.write(b"".join(map(peer.message, bodies)))
            await peer.expect(answer)
            assert (await client.next())["bids"] == last
            assert running.node.feeds["lp"].session.scanner.next_seq == peer.seq
