"""The release wrote X and priced amounts in Python. Those still work, and agree with the kernel."""

from fractions import Fraction

import msgspec
import pytest
from aggregator.channels.book_json import BookJson
from aggregator.fix.refresh import Ledger
from aggregator.fix.watches import Incrementals

from aggregator.channels.bands import BandsChannel, Pricer
from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.deltas import DeltaChannel
from aggregator.channels.hub import Hub
from aggregator.channels.numbers import DECIMAL, SCALED
from book.amounts import sweep, ticket
from book.guards.prices import is_off_market, is_wide, quadruple_median
from book.instrument import BOOK_KINDS, BookKey
from book.records import SIDES, Standing
from book.spec import ViewSpec
from tests.support.amounts import priced
from tests.support.churn import CHANGES, SEEDS, Churn

PAIR = BookKey("EUR/USD")


class Listener:
    def __init__(self):
        self.behind, self.heard = False, []

    def on_book(self, channel):
        self.heard.append(channel.seq)

    def queue(self, data):
        self.heard.append(data)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("spec", [ViewSpec(), ViewSpec(anonymous=True), ViewSpec(size=10**15)])
def test_each_x_is_the_releases_to_the_byte(spec, seed):
    churn = Churn(seed)
    hub = Hub(churn.market, timed=False)
    channel = hub.subscribe(ChannelKey(PAIR, spec), Listener())
    ledger, known, bodies = Ledger(channel), None, set()
    kernels = Incrementals(b"x", channel, ledger)
    for _ in range(2 * CHANGES):
        known, body = ledger.since(known)
        assert kernels.news() == (body and b"262=x\x01" + body)
        bodies.add(body)
        hub.publish(churn.change())
    assert len(bodies) > CHANGES / 4


def test_sweeps_and_tickets_are_the_kernels():
    churn = Churn(1)
    sweepable, tickets = (churn.market.book(BookKey("EUR/USD", "SP", kind)) for kind in BOOK_KINDS)
    for _ in range(100):
        churn.market.take_changed(churn.change())
        for side in SIDES:
            old, new = sweep(sweepable, side, 10**15), priced(sweepable, side, 10**15)
            assert (old and (old.vwap, len(old.legs))) == (new and (new.vwap, len(new.legs)))
            old, new = ticket(tickets, side, 10**14), priced(tickets, side, 10**14)
            assert (old and old.ref) == (new and new.legs[0].ref)
    with pytest.raises(ValueError, match="never added up"):
        sweep(tickets, 0, 1)


def test_channels_that_are_made_outside_a_hub_still_publish():
    churn, late, listener, lines = Churn(2), {}, Listener(), Listener()
    books = tuple(churn.market.book(BookKey("EUR/USD", "SP", kind)) for kind in BOOK_KINDS)
    plain = Channel(1, ChannelKey(PAIR), books[0], lambda: None)
    deltas = DeltaChannel(2, ChannelKey(PAIR, deltas=True), books[0], lambda: None)
    bands = BandsChannel(3, ChannelKey(PAIR, amounts=(10**14,), legs=True), books, list, late)
    pricer = Pricer([10**14], ViewSpec(), legs=True)
    for each in (listener, lines):
        plain.add(each)
    plain.write_lines_to(lines)
    for _ in range(50):
        changed = churn.market.take_changed(now := churn.change())
        if plain.on_change(False, now):
            assert (listener.heard[-1], lines.heard[-1]) == (plain.seq, plain.json_line())
            assert deltas.on_change(False, now)
            assert deltas.change(SCALED)["prev_seq"] == plain.seq - 1
        assert BookJson(plain.view, 1).encode(plain.seq) == plain.json_line()
        assert not bands.on_change(False, now)
        bands.publish(changed, late.pop(bands), now)
        for channel in (plain, bands):
            assert msgspec.json.encode(channel.whole(DECIMAL)) + b"\n" == channel.json_line()
        for book in books:
            pricer.read(book)
        assert pricer.bands(DECIMAL) == bands.whole(DECIMAL)["bands"]
    assert len(listener.heard) > 10


def test_the_rules_for_prices_can_still_be_asked_about_one_lp():
    def standing(bid, offer):
        return Standing(None, bid, offer, 0, 0, 0)

    three = [standing(99, 101), standing(100, 104), standing(90, 92), standing(1, None)]
    assert (quadruple_median(three), quadruple_median(three[1:])) == (400, None)
    assert [is_wide(each, Fraction(1, 50)) for each in three] == [False, True, True, False]
    assert [is_off_market(each, 400, Fraction(1, 50)) for each in three] == [0, 0, 1, 0]
