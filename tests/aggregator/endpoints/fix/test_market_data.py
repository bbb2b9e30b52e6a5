"""Requests and refreshes, against the rules of EBS Direct."""

import asyncio
import random

import pytest

from aggregator.endpoints.fix.readers import BookBodies
from aggregator.endpoints.fix.refresh import EntryIds
from book.records import SECOND, Instant
from feeds.runtime import clock
from tests.support import fix_desk
from tests.support.daemon import subscriber
from tests.support.fix_desk import TICKET, apply_incremental, entries, request, rows_of
from tests.support.lp import eventually
from tests.support.wire import timestamp

BOOK = (
    *("b 1.1 1000000 A", "b 1.1 2000000 B", "b 1.09 3000000 A", "b 1.08 1000000 B"),
    "o 1.2 5000000 A",
)
NEW = "55=EUR/USD|167=FXSPOT|63=0|64=20261229"
X = "35=X|262=r|1021=2|1300=D"
EMPTY_X = f"{X}|268=1|279=0|269=J|278=0|55=EUR/USD|167=FXSPOT"


async def test_snapshots_open_at_once_follow_each_change_and_end_empty(desk):
    client = await desk.client()
    head = "35=W|262=r|1021=2|55=EUR/USD|1300=D|167=FXSPOT|63=0"
    assert (await client.ask(request(), "W")).without() == f"{head}|268=1|269=J"
    await desk.show("b 1.10 1000000 A", "o 1.2 2500000.50 B")
    assert (await client.expect("W")).without() == (
        f"{head}|64=20261229|268=2|269=0|270=1.1|271=1000000|282=lp:A"
        "|269=1|270=1.2|271=2500000.5|282=lp:B"
    )
    desk.lp.close()
    assert (await client.expect("W")).without() == f"{head}|268=1|269=J"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("264=1", "b 1.1 2m lp:B, b 1.1 1m lp:A, o 1.2 5m lp:A"),
        ("264=1 266=N 55=eurusd 63=0", "b 1.1 2m lp:B, b 1.1 1m lp:A, o 1.2 5m lp:A"),
        ("266=Y", "b 1.1 3m, b 1.09 3m, b 1.08 1m, o 1.2 5m"),
        ("266=Y 264=2", "b 1.1 3m, b 1.09 3m, o 1.2 5m"),
        ("266=Y 271=3000000", "b 1.1 3m, o 1.2 5m"),
        ("266=Y 271=3000001", "b 1.1 3m, b 1.09 3m, o 1.2 5m"),
        ("128=lp:B", "b 1.1 2m lp:B, b 1.08 1m lp:B"),
        ("128=B 264=1", "b 1.1 2m lp:B"),
        ("128=lp 264=1 266=Y", "b 1.1 3m, o 1.2 5m"),
        ("128=nobody", ""),
        (f"{TICKET} 264=1", "b 1.1 2m lp:B, b 1.1 1m lp:A, b 1.09 3m lp:A, o 1.2 5m lp:A"),
        (f"{TICKET} 271=2000000", "b 1.1 2m lp:B, b 1.1 1m lp:A, b 1.08 1m lp:B"),
        (f"{TICKET} 271=1000000 264=1", "b 1.1 1m lp:A"),
    ],
)
async def test_each_field_of_a_request_shapes_the_book(desk, changes, expected):
    await desk.show(*BOOK, book="1104" if TICKET in changes else "2")
    reply = await (await desk.client()).ask(request(changes), "W")
    assert ", ".join(rows_of(entries(reply))) == expected.replace("m", "000000")
    assert (reply[1021], reply[1300]) == (("1104", "DF") if TICKET in changes else ("2", "D"))


async def test_each_forbidden_request_gets_its_reason_and_the_session_carries_on(desk):
    client = await desk.client()
    for changes, reason, named in [
        ("55=GBP/USD", "0", "GBP/USD"),
        ("55=", "0", "Symbol(55)"),
        ("63=M1", "0", "EUR/USD@1M"),
        ("63=??", "0", "EUR/USD@"),
        ("263=3", "4", "(263)"),
        ("263=", "4", "(263)"),
        ("264=", "5", "(264)"),
        ("264=-1", "5", "(264)"),
        ("265=1 264=1", "5", "(264)"),
        ("265=1 264=5", "5", "(264)"),
        ("264=1 271=1000000", "5", "(271)"),
        ("271=999999", "5", "(271)"),
        ("271=100000001", "5", "(271)"),
        ("271=1e400", "5", "(271)"),
        ("271=lots", "5", "(271)"),
        ("265=", "6", "(265)"),
        ("265=2", "6", "(265)"),
        (f"265=1 {TICKET}", "6", "single-ticket"),
        ("265=1 266=Y", "6", "aggregated"),
        ("267=1|269=0", "8", "(267)"),
        ("267=2|269=0|269=0", "8", "(267)"),
        ("267=2|269=0|269=2", "8", "(267)"),
        ("267=", "8", "(267)"),
        ("12003=1001", "i", "(12003)"),
        ("12003=-1", "i", "(12003)"),
        (f"266=Y {TICKET}", "z", "(266)"),
        ("266=maybe", "z", "(266)"),
        ("1021=", "z", "(1021)"),
        ("1021=1", "z", "(1021)"),
        ("1021=1104", "z", "(1300)"),
        ("1300=", "z", "(1300)"),
        ("1300=DF", "z", "(1021)"),
        ("167=", "z", "(167)"),
        ("167=FXSWAP", "z", "(167)"),
        ("146=2|55=USD/JPY", "z", "(146)"),
        ("1300=D|1300=DF", "z", "(1300)"),
        ("64=20261230", "z", "(64)"),
        ("263=2", "z", "no subscription"),
        (f"262={'x' * 257}", "z", "256 bytes"),
    ]:
        reply = await client.ask(request(changes), "Y")
        assert (changes, reply[281]) == (changes, reason)
        assert named in reply[58]
        assert reply[262] == "r" or "262=" in changes
    assert not desk.node.hub.channels
    await client.ask(request("12003=1000 271=100000000 9999=unknown"), "W")


async def test_a_request_with_no_id_or_a_repeated_field_gets_a_session_reject(desk):
    client = await desk.client()
    missing = await client.ask(request("262="), "3")
    repeated = await client.ask(request("264=0|264=1"), "3")
    assert [missing[371], missing[373], repeated[371], repeated[373]] == ["262", "1", "264", "13"]


async def test_an_order_gets_a_business_reject(desk):
    reply = await (await desk.client()).ask("35=D|11=order1|55=EUR/USD|54=1|40=2", "j")
    assert reply.without(58) == "35=j|45=2|372=D|379=order1|380=3"


async def test_a_single_snapshot_needs_less_and_leaves_nothing_behind(desk):
    client = await desk.client()
    await desk.show("b 1.1 1000000 A")
    assert await client.rows("265= 1021= 1300= 167=") == ["b 1.1 1000000 lp:A"]
    assert await client.rows("265=1 1021= 1300=DF") == []
    await desk.show("b 1.2 1000000 A")
    assert (await client.drained(), desk.node.hub.channels) == ([], {})


async def test_a_live_id_is_refused_and_is_free_again_after_an_unsubscribe(desk):
    client = await desk.client()
    await client.ask(request(), "W")
    assert (await client.ask(request(), "Y"))[281] == "1"
    await desk.show("b 1.1 1000000 A")
    await client.expect("W")
    client.send("35=V|262=r|263=2|264=9|146=1|55=ignored")
    await client.drained()
    await desk.show("b 1.2 1000000 A")
    assert (await client.drained(), desk.node.hub.channels) == ([], {})
    await client.ask(request(), "W")


async def test_an_interval_holds_back_changes_but_never_a_withdrawal(steady_clock, desk):
    client = await desk.client()
    await client.ask(request("12003=1000"), "W")
    stream = f"35=X|262={desk.streams['EUR/USD', '2', '0']}|268=1"
    desk.lp.send(f"{stream}|279=0|269=0|278=a|55=EUR/USD|270=1.1|271=1")
    first = await client.expect("W")
    for size in range(2, 30):
        desk.lp.send(f"{stream}|279=1|278=a|271={size}")
    later = await client.expect("W")
    assert (first[271], later[271]) == ("1", "29")
    desk.lp.close()
    await eventually(lambda: desk.node.feeds["lp"].counts["disconnects"])
    assert [message[269] for message in await client.drained()] == ["J"]


async def test_a_forward_is_a_book_of_its_own():
    async with fix_desk.desk(feed={"tenors": ["SP", "1M"]}) as desk:
        await desk.show("b 1.11 1000000 A", tenor="M1", date="20270129")
        client = await desk.client()
        assert await client.rows() == []
        for changes in ("263=0 63=M1", "263=0 63=1M 167=FXFWD"):
            reply = await client.ask(request(changes), "W")
            assert [reply[tag] for tag in (167, 63, 64, 270)] == ["FXFWD", "M1", "20270129", "1.11"]


async def test_incrementals_open_with_new_entries_and_keep_their_ids(desk):
    client = await desk.client()
    await desk.show("b 1.1 1000000 A", "b 1.09 1000000 A", "o 1.2 1000000 B")
    assert (await client.ask(request("265=1"), "X")).without() == (
        f"{X}|268=3|279=0|269=0|278=1|{NEW}|270=1.1|271=1000000|282=lp:A"
        f"|279=0|269=0|278=2|{NEW}|270=1.09|271=1000000|282=lp:A"
        f"|279=0|269=1|278=3|{NEW}|270=1.2|271=1000000|282=lp:B"
    )
    await desk.show("b 1.09 2000000 A", "o 1.21 1000000 B", "o 1.3 1000000 C")
    assert (await client.expect("X")).without() == (
        f"{X}|268=4|279=2|278=1|279=1|278=2|271=2000000|279=1|278=3|270=1.21|271=1000000"
        f"|279=0|269=1|278=4|{NEW}|270=1.3|271=1000000|282=lp:C"
    )
    await desk.show()
    assert (await client.expect("X")).without() == EMPTY_X


async def test_a_value_date_roll_replaces_every_entry(desk):
    client, book = await desk.client(), {}
    assert (await client.ask(request("265=1"), "X")).without() == EMPTY_X
    for date in ("20261229", "20261230"):
        await desk.show("b 1.1 1000000 A", date=date)
        apply_incremental(book, await client.expect("X"))
        assert [entry[64] for entry in book.values()] == [date]


@pytest.mark.parametrize("seed", range(3))
async def test_incrementals_rebuild_the_snapshot_through_stalls_and_late_joins(desk, seed):
    rng = random.Random(seed)
    watcher, readers = await desk.client("WATCHER"), []
    for step in range(60):
        if step % 20 == 0:
            client = await desk.client(f"READER{step}")
            client.send(request("265=1"))
            connection = next(c for c in desk.node.connections if c.peer.endswith(port_of(client)))
            readers.append((client, connection, {}))
        rows = [
            f"{side} {base}.{rng.randrange(1, 4)} {rng.randrange(1, 3)} {rng.choice('AB')}"
            for side, base in (("b", 1), ("o", 2))
            for _ in range(rng.choice([0, 0, 2, 5, 8]))
        ]
        await desk.show(*rows, date=f"2027010{1 + step // 25}")
        expected = sorted(await watcher.rows())
        assert len(expected) == len(rows)
        for client, connection, book in readers:
            if rng.random() < 0.3:
                connection.resume_writing() if connection.behind else connection.pause_writing()
                await asyncio.sleep(0)
            if not connection.behind:
                for message in await client.drained():
                    apply_incremental(book, message)
                assert sorted(rows_of(book.values())) == expected


def port_of(client):
    return f":{client.writer.get_extra_info('sockname')[1]}"


async def test_a_view_is_shared_with_the_native_endpoint_and_encoded_once(desk):
    clients = [await desk.client(f"C{n}") for n in range(3)]
    for client in clients:
        await client.ask(request(id="w"), "W")
        await client.ask(request("265=1", id="x"), "X")
    async with subscriber(desk.node.addresses["tcp"]) as native:
        await native.subscribe(view="by_lp")
        assert len(desk.node.hub.channels) == 1
        await desk.show("b 1.1 1000000 A")
        (channel,) = desk.node.hub.channels.values()
        for entry_ids in (None, EntryIds(channel)):
            one, other = (BookBodies(id, channel, entry_ids).next() for id in (b"1", b"2"))
            assert one is other
        for client in clients:
            assert [message[270] for message in await client.drained()] == ["1.1", "1.1"]
            client.close()
    await eventually(lambda: not desk.node.hub.channels)


async def test_a_client_that_missed_messages_gets_a_gap_fill_and_its_books_afresh(desk):
    client, book = await desk.client(), {}
    await desk.show("b 1.1 1000000 A", "b 1.09 1000000 B")
    apply_incremental(book, await client.ask(request("265=1"), "X"))
    await client.ask(request(id="w"), "W")
    await desk.show("b 1.1 1000000 A")
    missed = await client.drained()
    assert (await client.ask(f"35=2|7={missed[0][34]}|16=0", "4"))[123] == "Y"
    apply_incremental(book, await client.expect("X"))
    apply_incremental(book, await client.expect("X"))
    assert rows_of(book.values()) == rows_of(entries(await client.expect("W")))
    assert rows_of(book.values()) == ["b 1.1 1000000 lp:A"]


@pytest.mark.parametrize(("update_type", "reply"), [(0, "W"), (1, "X")])
async def test_a_book_over_the_clients_max_message_size_is_emptied_and_ended(
    desk, update_type, reply
):
    client = await desk.client(fields="383=300")
    await desk.show("b 1.1 1000000 A")
    await client.ask(request(f"265={update_type}"), reply)
    await desk.show(*(f"b 1.{n} 1000000 A" for n in range(1, 10)))
    empty, refusal = await client.drained()
    assert (empty[269], refusal[281]) == ("J", "2")
    assert "MaxMessageSize(383) of 300" in refusal[58]
    assert not desk.node.hub.channels


async def test_a_request_that_overtakes_a_late_timer_gets_no_expired_price(desk):
    client, expiry = await desk.client(), clock.now().wall + 3600 * SECOND
    await desk.show(f"b 1.1 1000000 A|126={timestamp(expiry)}")
    assert await client.rows("263=0")
    desk.node.hub.now = lambda: Instant(expiry, clock.now().mono)
    assert not await client.rows("263=0")
