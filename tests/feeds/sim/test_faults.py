from decimal import Decimal

import pytest

from book.records import SECOND
from feeds.sim.faults import Fault, PlannedFault
from tests.support.sim_rig import Client, SimRig, ebs_request, entries, plain_request
from tests.support.wire import timestamp


@pytest.fixture
def rig():
    return SimRig()


@pytest.fixture
def alpha(rig):
    client = rig.log_on("alpha", heartbeat_s=30)
    client.ask(plain_request())
    return client


def top(client):
    return [Decimal(rows[0][0]) for rows in client.book()]


def types(messages):
    return [message.type for message in messages]


def test_a_frozen_feed_sends_no_prices_even_when_asked_again_and_heartbeats_go_on(rig, alpha):
    before = alpha.book()
    rig.apply("alpha", "freeze")
    assert alpha.ask(plain_request("again", "USD/JPY")) == alpha.ask("35=V|262=again|263=2") == []
    rig.advance(30_000)
    assert types(alpha.take() + alpha.ask("35=1|112=there")) == ["0", "0"]
    assert rig.sim.showing("EUR/USD", without=["bravo", "venue"]) == before
    rig.lift("alpha", "freeze")
    assert alpha.book() != before


def test_one_frozen_lp_stands_still_while_its_venue_moves(rig):
    client = rig.log_on("venue")
    client.ask(ebs_request())

    def rows(lp):
        return [row for side in client.book() for row in side if row[2] == lp]

    rig.apply("venue", "freeze")
    frozen, moving = rows("venue:LP1"), rows("venue:LP2")
    rig.lift("venue:LP2", "freeze")
    rig.step(10)
    assert rows("venue:LP1") == frozen
    assert rows("venue:LP2") != moving


def test_a_silent_feed_answers_nothing_until_it_wakes(rig, alpha):
    rig.apply("alpha", "silent")
    rig.advance(31_000)
    assert alpha.ask("35=1|112=there") == []
    rig.lift("alpha", "silent")
    answer, prices = alpha.take()
    assert (answer[112], prices.type) == ("there", "X")


def test_a_silent_feed_keeps_only_so_much_unread(rig, alpha):
    rig.apply("alpha", "silent")
    alpha.send_bytes(b"x" * (2 << 20))
    assert alpha.closed
    assert rig.sim.counts["overflows"] == 1


@pytest.mark.parametrize(
    ("fault", "bid_bps", "offer_bps"),
    [("off-market", 100, 100), ("wide", -25, 25), ("cross-market", 5, 5)],
)
def test_a_fault_moves_prices_by_its_stated_amount(rig, alpha, fault, bid_bps, offer_bps):
    before = top(alpha)
    rig.apply("alpha", fault)
    moves = [round((new / old - 1) * 10_000) for old, new in zip(before, top(alpha), strict=True)]
    assert moves == [bid_bps, offer_bps]
    rig.lift("alpha", fault)
    assert top(alpha) == before


def test_a_crossed_lp_bids_above_its_own_offer(rig, alpha):
    rig.apply("alpha", "cross")
    for _ in range(20):
        bid, offer = top(alpha)
        assert bid > offer
        rig.step()


@pytest.mark.parametrize(
    ("fault", "tag", "during", "after"),
    [("roll", 64, "20261230", "20261229"), ("indicative", 276, "I", None)],
)
def test_a_fault_marks_every_entry_at_once(rig, alpha, fault, tag, during, after):
    for switch, wanted in ((rig.apply, during), (rig.lift, after)):
        switch("alpha", fault)
        (message,) = alpha.take()
        marks = [entry.get(tag) for entry in entries(message) if entry[279] == "0"]
        assert marks == [wanted] * sum(map(len, alpha.book()))


def test_an_empty_lp_says_so_with_an_empty_book_entry(rig):
    incremental, snapshot = rig.log_on("venue"), rig.log_on("bravo")
    incremental.ask(ebs_request())
    snapshot.ask(plain_request(updates=0))
    rig.apply("all", "empty")
    rig.step(5)
    assert [message.without() for message in incremental.take() + snapshot.take()] == [
        "35=X|262=r|1021=2|1300=D|268=1|279=0|269=J|278=0|55=EUR/USD|167=FXSPOT",
        "35=W|262=r|55=EUR/USD|268=1|269=J",
    ]


def test_a_lagging_feed_stamps_its_messages_five_seconds_back(rig, alpha):
    rig.apply("alpha", "lag")
    (reply,) = alpha.ask("35=1|112=t")
    assert reply[52] == timestamp(rig.clock.now.wall - 5 * SECOND)


def test_a_gap_skips_one_number_and_is_filled_on_request(rig, alpha):
    rig.apply("alpha", "gap")
    assert [message[34] for message in alpha.take()] == ["4"]
    (fill,) = alpha.ask("35=2|7=3|16=0")
    assert (fill.type, fill[34], fill[36]) == ("4", "3", "5")


def test_garble_spoils_the_checksum_of_one_message(rig, alpha):
    rig.apply("alpha", "garble")
    end = alpha.written.index(b"\x0110=") + 8
    assert int(alpha.written[end - 4 : end - 1]) != sum(alpha.written[: end - 7]) % 256
    del alpha.written[:end]
    assert [message[34] for message in alpha.take()] == ["4"]


def test_a_disconnected_feed_stays_down_until_the_fault_is_lifted(rig, alpha):
    bravo = rig.log_on("bravo")
    rig.apply("alpha", "disconnect")
    assert (alpha.closed, Client(rig, "alpha").closed, bravo.closed) == (True, True, False)
    assert alpha.take() == []
    rig.lift("alpha", "disconnect")
    assert not rig.log_on("alpha").closed


def test_planned_faults_start_and_end_on_time_and_one_can_follow_on_from_another():
    plan = ["venue:LP1:wide@2+1", "venue:LP1:wide@1.5+0.5", "alpha:disconnect@3+0", "bravo:roll"]
    rig = SimRig(rate=0.01, faults=map(PlannedFault.parse, plan))
    start, heard = rig.clock.now.mono, []
    rig.sim.fault_listeners.append(
        lambda *event: heard.append(((rig.clock.now.mono - start) / SECOND, *event))
    )
    due = rig.advance()
    for _ in range(3):
        due = rig.advance((due - rig.clock.now.mono) / 1e6)
    assert heard == [
        (0, "bravo", Fault.ROLL, True),
        (1.5, "venue:LP1", Fault.WIDE, True),
        (2, "venue:LP1", Fault.WIDE, False),
        (2, "venue:LP1", Fault.WIDE, True),
        (3, "venue:LP1", Fault.WIDE, False),
        (3, "alpha", Fault.DISCONNECT, True),
        (3, "alpha", Fault.DISCONNECT, False),
    ]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("freeze", "write NAME:KIND@SECONDS"),
        ("alpha:freeze@soon", "write NAME:KIND@SECONDS"),
        ("alpha:freeze@-1", "write NAME:KIND@SECONDS"),
        ("alpha:melt@1", 'no fault "melt"; use one of freeze, cross'),
        ("alpha:gap@1+2", "gap happens once"),
        ("zulu:freeze@1", 'no feed or LP "zulu"; use one of alpha, bravo'),
        ("venue:LP1:silent@1", 'name the feed, "venue"'),
    ],
)
def test_a_fault_that_cannot_happen_is_refused_at_the_start(text, error):
    with pytest.raises(ValueError, match=error):
        SimRig(faults=[PlannedFault.parse(text)])
