import pytest

from tests.support.rig import Rig
from tests.support.venue import rows, states, texts

BOOKS = {"euro": ("EUR/USD", "SP"), "forward": ("EUR/USD", "1M"), "yen": ("USD/JPY", "SP")}


def quoted(**settings):
    """Three streams, each with a quote whose id is its name in BOOKS."""
    rig = Rig(request="quote", symbols=["EUR/USD", "EUR/USD@1M", "USD/JPY"], **settings)
    for request, name in zip(rig.log_on(), BOOKS, strict=True):
        rig.send(f"35=S|131={request[131]}|117={name}|132=1.085|134=1")
    return rig


def left(rig):
    return [name for name, (pair, tenor) in BOOKS.items() if rows(rig, pair, "sweepable", tenor)[0]]


@pytest.mark.parametrize(
    ("cancel", "remaining"),
    [
        ("117=c|298=1|295=1|55=USDJPY", ["euro", "forward"]),
        ("117=c|298=1|295=2|55=USD/JPY|55=EUR/USD|63=0", ["forward"]),
        ("117=c|298=1|295=1|55=EUR/USD", ["yen"]),
        ("117=c|298=1|295=1|55=EUR/USD|6215=1M", ["euro", "yen"]),
        ("117=c|298=1|55=USD/JPY", ["euro", "forward"]),
        ("117=c|298=1|295=1|55=GBP/USD", ["euro", "forward", "yen"]),
        ("131={id}|117=c|298=1", ["forward", "yen"]),
        ("131={id}|117=c|298=1|295=1|55=an unknown name", ["forward", "yen"]),
        ("117=c|298=2|295=1|55=[N/A]|167=FXFWD", ["euro", "yen"]),
        ("117=c|298=2|295=1|55=[N/A]|167=FXSPOT", ["forward"]),
        ("117=c|298=2|295=1|55=[N/A]|167=FXSWAP", ["euro", "forward", "yen"]),
        ("117=c|298=2|295=1|55=[N/A]|167=FOR", []),
        ("117=c|298=3|295=1|55=[N/A]|311=EUR/USD", ["yen"]),
        ("117=c|298=3|295=1|55=EUR/USD|63=0", ["yen"]),
        ("117=c|298=4", []),
        ("131={id}|117=c|298=4", []),
        ("117=forward|298=5", ["euro", "yen"]),
        ("117=superseded|298=5", ["euro", "forward", "yen"]),
        ("131={id}|117=*|298=5", ["forward", "yen"]),
        ("117=c|298=99", []),
        ("117=c", []),
        ("131=retired|117=c|298=4", ["euro", "forward", "yen"]),
    ],
)
def test_a_cancel_withdraws_what_its_type_covers(cancel, remaining):
    rig = quoted()
    rig.send(f"35=Z|{cancel}")
    assert (left(rig), rig.sent()) == (remaining, [])


@pytest.mark.parametrize("mode", ["replace", "merge"])
def test_a_cancel_by_id_takes_one_entry_of_a_mass_quote_or_all_of_it(mode):
    rig = Rig(request="quote", mass_quote=mode)
    rig.log_on()
    rig.send("35=i|131={id}|117=m|293=1|296=1|302=1|295=2|299=a|132=1.085|299=b|132=1.084")
    rig.send("35=Z|117=a|298=5")
    assert rows(rig)[0] == ["1.084 1 lp"]
    rig.send("35=Z|117=m|298=5")
    assert rows(rig)[0] == []


def test_a_cancel_from_one_originator_leaves_the_others():
    rig = Rig(request="quote", tags={"115": 282})
    rig.log_on()
    rig.send("35=S|115=A|131={id}|117=a|132=1.085|134=1")
    rig.send("35=S|115=B|131={id}|117=b|132=1.084|134=1")
    rig.send("35=Z|115=A|131={id}|117=c|298=1")
    assert rows(rig)[0] == ["1.084 1 lp:B"]


def test_a_stream_carries_on_after_a_cancel():
    rig = quoted()
    rig.send("35=Z|117=c|298=4")
    rig.send("35=S|131={id}|117=new|132=1.086|134=1")
    assert left(rig) == ["euro"]


def test_a_cancel_that_ends_its_stream_brings_a_new_request_and_then_backoff():
    rig = quoted(after_cancel="request")
    old = rig.request_id()
    rig.send("35=Z|131={id}|117=c|298=1")
    assert texts(rig.sent()) == ["35=R|146=1|55=EUR/USD"]
    assert rig.request_id() != old
    rig.send("35=Z|131={id}|117=c|298=1|58=expired")
    assert (rig.sent(), states(rig)) == ([], ["waiting", "live", "live"])
    assert rig.feed.subscriptions.all[0].reason == "cancelled by the venue: expired"
    rig.advance(500)
    assert texts(rig.sent()) == ["35=R|146=1|55=EUR/USD"]


def test_a_stream_that_the_venue_ends_at_intervals_is_always_renewed_at_once():
    rig = Rig(request="quote", after_cancel="request", probe_after_ms=0, heartbeat_s=0)
    rig.log_on()
    for _ in range(5):
        rig.send("35=S|131={id}|117=q|132=1.085|134=1")
        rig.advance(10)
        rig.advance(30_000)
        rig.send("35=Z|131={id}|117=c|298=1")
        assert [message.type for message in rig.sent()] == ["R"]


def test_a_cancel_that_leaves_quotes_standing_does_not_end_their_stream():
    rig = Rig(request="quote", after_cancel="request", quote_key="id")
    rig.log_on()
    rig.send("35=S|131={id}|117=a|132=1.085|134=1")
    rig.send("35=S|131={id}|117=b|132=1.084|134=1")
    rig.send("35=Z|117=a|298=5")
    assert (rows(rig)[0], rig.sent()) == (["1.084 1 lp"], [])


def test_a_cancel_that_asks_for_it_is_acknowledged():
    rig = quoted()
    rig.send("35=Z|117=c|298=4|301=2")
    assert texts(rig.sent()) == ["35=b|117=c|297=4"]


@pytest.mark.parametrize(
    ("report", "remaining"),
    [
        *((f"117=yen|297={status}", ["euro", "forward"]) for status in (1, 4, 6, 7, 14, 17)),
        ("131={id}|117=euro|297=7", ["forward", "yen"]),
        ("117=yen|297=0", ["euro", "forward", "yen"]),
        ("117=superseded|55=USD/JPY|297=7", ["euro", "forward", "yen"]),
        ("55=USD/JPY|297=7", ["euro", "forward"]),
    ],
)
def test_a_status_report_that_says_a_quote_is_gone_withdraws_it(report, remaining):
    rig = quoted()
    rig.send(f"35=AI|{report}")
    assert (left(rig), rig.sent()) == (remaining, [])


def test_a_status_report_that_rejects_a_quote_by_its_id_withdraws_it():
    rig = Rig(request="quote", quote_key="id")
    rig.log_on()
    for name in "12":
        rig.send(f"35=S|131={{id}}|117={name}|132={name}|134=1")
    rig.send("35=AI|117=2|297=5")
    assert rows(rig)[0] == ["1 1 lp"]
