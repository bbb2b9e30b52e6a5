from tests.feeds.subscriptions.test_behind import LATE, Line
from tests.support.prices import holds


def test_a_line_that_stalls_within_a_burst_is_behind_though_the_sending_time_repeats():
    line = Line()
    line.price()
    line.advance(2993)
    line.price(3000)
    assert holds(line) == LATE
    line.price(3000)
    assert holds(line) == LATE


def test_a_sending_time_that_sticks_later_on_holds_a_feed_only_until_it_answers():
    line = Line()
    line.price()
    for step in range(1, 100):
        line.advance(93)
        line.price(100 * step)
        for probe in line.sent():
            line.send(f"35=0|112={probe[112]}")
    assert (holds(line), line.feed.liveness.backlog.times) == ([], 1)


def test_an_empty_socket_does_not_let_a_late_price_go_while_the_lp_has_not_answered():
    line = Line()
    line.unread = True
    line.price(5000)
    line.unread = False
    line.wait(900)
    assert holds(line) == LATE
    (probe,) = line.sent()
    line.send(f"35=0|112={probe[112]}")
    assert holds(line) == []
