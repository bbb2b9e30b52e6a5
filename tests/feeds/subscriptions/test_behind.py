"""A feed that is read late is held, by a measure that needs no synchronised clocks."""

import pytest

from book.records import MILLISECOND
from tests.support.prices import ONE_BID, PATIENT, holds, one_bid, prices
from tests.support.rig import Rig
from tests.support.wire import frame, timestamp

SHOWN, LATE = (["1.1"], []), ["lagging"]


class Line(Rig):
    """Its LP's clock is `skew_ms` behind ours, and `unread` stands for the socket."""

    def __init__(self, skew_ms=0, **settings):
        super().__init__(**PATIENT | settings)
        self.unread, self.skew_ms = False, skew_ms
        self.clock.advance(123)
        self.log_on(has_unread=lambda: self.unread)
        self.price()

    def price(self, late_ms=0, msg_type="W"):
        self.advance(7)
        self.send(one_bid(msg_type), late_ms=self.skew_ms + late_ms)

    def wait(self, ms):
        for _ in range(ms // 10):
            self.advance(10)


@pytest.mark.parametrize("msg_type", ONE_BID)
@pytest.mark.parametrize("skew_ms", [-60_000, 0, 60_000])
def test_a_feed_is_held_from_two_seconds_behind_until_it_is_within_one(msg_type, skew_ms, caplog):
    line = Line(skew_ms)
    line.unread, seen = True, []
    for late_ms in (1990, 2010, 9000, 1010, 990, 1990):
        line.price(late_ms, msg_type)
        seen.append(holds(line))
    assert seen == [[], LATE, LATE, LATE, [], []]
    assert "ms behind, over max_behind_ms" in caplog.text


def test_max_behind_ms_of_zero_is_off():
    line = Line(max_behind_ms=0)
    line.price(9000)
    assert prices(line) == SHOWN


def test_a_flood_that_just_stops_is_let_go_once_the_lp_answers_promptly():
    line = Line()
    line.unread = True
    line.price(5000)
    line.wait(3000)
    line.unread = False
    line.send(f"35=0|112={line.sent()[-1][112]}")
    line.wait(100)
    assert holds(line) == LATE
    line.send(f"35=0|112={line.sent()[-1][112]}")
    assert prices(line) == SHOWN


def test_a_slow_line_is_held_though_our_socket_is_empty():
    line = Line()
    for _ in range(20):
        line.price(5000)
        line.wait(200)
        assert holds(line) == LATE


@pytest.mark.parametrize(("answer_ms", "held"), [(0, []), (1500, LATE)])
def test_a_prompt_answer_shows_that_the_lps_clock_stepped(answer_ms, held):
    line = Line()
    line.skew_ms = 30_000
    line.price()
    line.wait(300)
    (probe,) = line.sent()
    line.wait(answer_ms)
    line.send(f"35=0|112={probe[112]}", late_ms=line.skew_ms)
    line.price()
    assert holds(line) == held


def test_clocks_that_drift_apart_hold_nothing():
    line = Line()
    for second in range(6000):
        line.advance(993)
        line.price(second / 2)
    assert (prices(line), line.feed.liveness.backlog.times) == (SHOWN, 0)


def test_a_sending_time_that_stands_still_holds_nothing():
    line = Line()
    for step in range(1, 100):
        line.advance(93)
        line.price(100 * step)
    assert (prices(line), line.feed.liveness.backlog.times) == (SHOWN, 0)


def test_after_a_pause_only_a_feed_with_something_unread_is_held_and_until_that_is_read():
    idle, busy = Line(), Line()
    busy.unread = True
    for line in (idle, busy):
        line.clock.advance(800)
        line.feed.on_pause(line.clock.now)
    assert (prices(idle), holds(busy)) == (SHOWN, LATE)
    busy.price(5)
    busy.wait(200)
    assert holds(busy) == LATE
    busy.unread = False
    busy.wait(100)
    assert prices(busy) == SHOWN


@pytest.mark.parametrize("padding", ["", ".000"])
@pytest.mark.parametrize("msg_type", ["W", "0"])
def test_a_sending_time_in_whole_seconds_is_not_lagging_by_the_fraction(padding, msg_type):
    rig = Rig(**PATIENT, max_lag_ms=200)
    rig.log_on()
    rig.send(one_bid("W"))
    seen = []
    for late_ms in (990, 1190, 1210):
        rig.clock.advance(5000 - rig.clock.now.wall // MILLISECOND % 1000 + late_ms)
        sent = timestamp(rig.clock.now.wall - late_ms * MILLISECOND)[:-4] + padding
        body = one_bid("W").replace("{id}", rig.request_id())[4:] if msg_type == "W" else ""
        rig.send_bytes(frame(f"35={msg_type}|34={rig.seq}|49=LP|56=ME|52={sent}{body}"))
        rig.seq += 1
        seen.append(holds(rig))
    assert seen == [[], [], LATE]
