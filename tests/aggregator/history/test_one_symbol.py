"""`replay --symbol` passes over other pairs' messages, and gives the same books."""

import random

import pytest

from aggregator.history import Replay
from feeds.journal import records
from tests.support.logs import Log, fxagg_replay, new_bid, replay, snapshot
from tests.support.recorded import at, logged_on, replayed, rotate
from tests.support.rig import START_NS
from tests.support.wire import timestamp

PAIRS = ["EUR/USD", "USD/JPY", "GBP/USD"]
EUR = ("EUR/USD", "SP", "sweepable")


def bid(rig, pair, entry_id, price, *, cited=True):
    head = f"262={rig.request_id(PAIRS.index(pair))}" if cited else "58=no id"
    rig.send(new_bid(entry_id, price, head, pair))


def test_other_pairs_messages_are_not_played(tmp_path):
    rig = logged_on(tmp_path, symbols=PAIRS)
    for number in range(30):
        bid(rig, PAIRS[number % 3], number, f"1.{number + 10}")
    rig.finish()
    result = fxagg_replay(tmp_path, "--json", "--symbol", "eurusd")
    assert result.bids == {"EUR/USD": fxagg_replay(tmp_path, "--json").bids["EUR/USD"]}
    assert "11 messages" in result.err
    assert len(fxagg_replay(tmp_path, "--json", "--symbol", "EUR/USD,gbp/usd").bids) == 2
    rows = fxagg_replay(tmp_path, "--csv", "-", "--symbol", "USD/JPY").out.splitlines()[1:]
    assert {row.split(",")[1] for row in rows} == {"USD/JPY"}


@pytest.mark.parametrize("from_checkpoint", [False, True])
def test_a_late_message_with_no_request_id_still_finds_the_entries_that_it_names(
    tmp_path, from_checkpoint
):
    rig = logged_on(tmp_path, {"rotate_minutes": 1}, symbols=PAIRS)
    for entry_id, pair in (("a", "EUR/USD"), ("b", "EUR/USD"), ("y", "USD/JPY")):
        bid(rig, pair, entry_id, "1.1")
    if from_checkpoint:
        rotate(rig)
    bid(rig, "USD/JPY", "z", "1.2")
    rig.send("35=X|268=3|279=2|278=a|279=2|278=y|279=2|278=z")
    files = rig.finish()
    assert len(rig.shown()[0]) == 1
    assert replayed(files[-1], "--symbol", "EUR/USD") == {EUR: replayed(files[-1])[EUR]}


@pytest.mark.parametrize("seed", range(4))
def test_one_pairs_changes_are_those_of_a_whole_replay(tmp_path, seed):
    generator, per_request = random.Random(seed), seed % 2 + 1
    rig = logged_on(tmp_path, symbols=PAIRS, symbols_per_request=per_request, max_age_ms=300)
    for _ in range(150):
        index = generator.randrange(3)
        head = (
            f"262={rig.request_id(index // per_request)}" if generator.random() < 0.99 else "58=x"
        )
        entry = f"278={index}{generator.randrange(3)}|55={PAIRS[index]}"
        change = f"279=0|269=0|{entry}|270=1.{generator.randrange(99)}|271=1"
        rig.send(f"35=X|{head}|268=1|{change if generator.random() < 0.95 else f'279=2|{entry}'}")
        rig.advance(generator.choice([0, 1, 90]))
        rig.converse()
    rig.finish()
    whole = fxagg_replay(tmp_path, "--csv", "-").out.splitlines()
    for pair in PAIRS:
        rows = fxagg_replay(tmp_path, "--csv", "-", "--symbol", pair).out.splitlines()[1:]
        assert rows == [row for row in whole if pair in row] != []


def test_a_price_expires_at_another_pairs_tick_if_that_is_when_the_daemon_saw_it(tmp_path):
    rig = logged_on(tmp_path, symbols=PAIRS)
    rig.send(new_bid("a", "1.1", "262={id}") + f"|126={timestamp(START_NS + 10_000_000)}")
    for _ in range(5):
        rig.clock.advance(4)
        bid(rig, "USD/JPY", "y", "150")
    rig.finish()
    *_, last = Replay(tmp_path).books("EUR/USD")
    assert (last.reason, last.time_ns) == ("expired", START_NS + 12_000_000)


def test_a_cross_that_a_reload_adds_has_the_whole_of_its_legs(tmp_path):
    def set_up(crosses):
        books = [((pair, "SP", "sweepable"), ["lp"]) for pair in PAIRS]
        rig.journal.add(records.Setup("", books, {}, crosses, []))
        rig.advance(1)

    rig = logged_on(tmp_path, symbols=PAIRS)
    set_up([])
    bid(rig, "EUR/USD", "a", "1.1")
    bid(rig, "USD/JPY", "a", "150")
    set_up([{"symbol": "EUR/JPY", "via": "USD"}])
    bid(rig, "USD/JPY", "b", "160")
    rig.finish()
    assert [book.best_bid for book in Replay(tmp_path).books("EUR/JPY")] == [165, 176]


def test_a_tenor_can_be_named_and_a_pair_that_is_not_there_is_refused(tmp_path):
    rig = logged_on(tmp_path, tenors=["SP", "1M"])
    for index in (0, 1):
        rig.send(snapshot(f"1.{index + 1}", "1.9", f"262={rig.request_id(index)}"))
    moment = at(rig)
    rig.finish()
    assert len(fxagg_replay(tmp_path, "--json", "--symbol", "EUR/USD").bids) == 2
    only = fxagg_replay(tmp_path, "--json", "--symbol", "EUR/USD@1m", "--at", moment)
    assert only.bids == {"EUR/USD 1M": ["1.2"]}
    result = fxagg_replay(tmp_path, "--symbol", "EUR/UDS")
    assert (result.status, "use one of EUR/USD, EUR/USD@1M" in result.err) == (2, True)


def test_a_log_is_filtered_too(tmp_path):
    log = Log().lp(snapshot("1.1", "1.2")).lp(snapshot("150", "151", "262=b|55=USD/JPY"))
    assert replay(tmp_path, log, "--symbol", "USDJPY").bids == {"USD/JPY": ["150"]}
