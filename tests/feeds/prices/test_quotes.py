import pytest

from tests.support.rig import START_NS, Rig
from tests.support.venue import rows, texts
from tests.support.wire import timestamp

QUOTE = "35=S|131={id}|117=q1|55=EUR/USD|132=1.085|133=1.0852|134=1000000|135=2000000"
SHOWN = (["1.085 1000000 lp"], ["1.0852 2000000 lp"])
NOTHING = ([], [])
TICKETS = ("EUR/USD", "single_ticket")


def quoting(**settings):
    rig = Rig(request="quote", **settings)
    rig.log_on()
    return rig


def test_each_size_has_a_request_and_a_quote_with_no_size_is_for_that_size():
    rig = Rig(request="quote", books=["single_ticket"], sizes=["1m", "5m"], request_currency=True)
    small, large = rig.log_on()
    assert texts([small, large]) == [
        "35=R|146=1|55=EUR/USD|38=1000000|15=EUR",
        "35=R|146=1|55=EUR/USD|38=5000000|15=EUR",
    ]
    rig.send(f"35=S|131={small[131]}|117=a|55=EUR/USD|132=1.085|133=1.0852")
    rig.send(f"35=S|131={large[131]}|117=b|55=EUR/USD|132=1.0849|133=1.0853")
    assert rows(rig, *TICKETS) == (
        ["1.085 1000000 lp", "1.0849 5000000 lp"],
        ["1.0852 1000000 lp", "1.0853 5000000 lp"],
    )


def test_a_one_sided_quote_withdraws_the_other_side():
    rig = quoting()
    rig.send(QUOTE)
    assert rows(rig) == SHOWN
    rig.send("35=S|131={id}|117=q2|55=EUR/USD|133=1.0853|135=500000")
    assert rows(rig) == ([], ["1.0853 500000 lp"])


@pytest.mark.parametrize("key", ["lp", "size", "id"])
def test_a_quote_of_all_zeros_cancels(key):
    rig = quoting(quote_key=key)
    rig.send(QUOTE)
    assert rows(rig) == SHOWN
    rig.send("35=S|131={id}|117=q1|55=EUR/USD|132=0|133=0|134=0|135=0")
    assert rows(rig) == NOTHING


def test_minimum_sizes_are_kept_and_the_size_is_the_maximum():
    rig = quoting()
    rig.send(f"{QUOTE}|647=250000|648=500000")
    entries = rig.feed.subscriptions.all[0].routes[0].stream.dump()
    assert sorted(entry.min_size // 10**8 for entry in entries) == [250_000, 500_000]
    assert rows(rig) == SHOWN


def test_a_quote_goes_when_its_validity_ends():
    rig = quoting()
    rig.send(f"{QUOTE}|62={timestamp(START_NS + 10**9)}")
    rig.advance(999)
    assert rows(rig) == SHOWN
    rig.advance(2)
    assert rows(rig) == NOTHING


@pytest.mark.parametrize(
    ("default", "field", "shown"),
    [
        ("tradeable", "", SHOWN),
        ("tradeable", "|537=0", NOTHING),
        ("indicative", "", NOTHING),
        ("indicative", "|537=1", SHOWN),
    ],
)
def test_an_indicative_quote_is_held(default, field, shown):
    rig = quoting(default_quote_type=default)
    rig.send(QUOTE + field)
    assert rows(rig) == shown


def test_quotes_keyed_by_size_stand_side_by_side():
    rig = quoting(quote_key="size", books=["single_ticket"])
    for size, bid in (("1000000", "1.085"), ("5000000", "1.0848"), ("1000000", "1.0851")):
        rig.send(f"35=S|131={{id}}|117={bid}|132={bid}|134={size}")
    assert rows(rig, *TICKETS) == (["1.0851 1000000 lp", "1.0848 5000000 lp"], [])


def test_each_originator_has_a_quote_of_its_own():
    rig = quoting()
    rig.send("35=S|131={id}|117=a|282=A|132=1.085|134=1")
    rig.send("35=S|131={id}|117=b|282=B|132=1.0849|134=1")
    assert rows(rig) == (["1.085 1 lp:A", "1.0849 1 lp:B"], [])


def test_a_mass_quote_takes_default_sizes_and_replaces_the_last():
    rig = quoting()
    rig.send(QUOTE)
    rig.send(
        "35=i|131={id}|117=m|293=1000000|294=2000000|296=1|302=1|295=2"
        "|299=a|132=1.0849|133=1.0853|299=b|132=1.0848|134=5000000"
    )
    assert rows(rig) == (["1.0849 1000000 lp", "1.0848 5000000 lp"], ["1.0853 2000000 lp"])


@pytest.mark.parametrize(("first", "last"), [("304=2", "304=2"), ("893=N", "893=Y")])
def test_the_fragments_of_a_set_add_up_and_the_next_set_replaces_them(first, last):
    rig = quoting()
    head = "35=i|131={id}|117=m|293=1|296=1|302=1"
    rig.send(f"{head}|{first}|295=1|299=a|132=1.085")
    rig.send(f"{head}|{last}|295=1|299=b|132=1.0849")
    assert rows(rig) == (["1.085 1 lp", "1.0849 1 lp"], [])
    rig.send(f"{head}|304=1|295=1|299=a|132=1.0847")
    assert rows(rig) == (["1.0847 1 lp"], [])


def test_a_set_that_was_cut_short_does_not_outlive_the_next_mass_quote():
    rig = quoting()
    rig.send("35=i|131={id}|117=m1|293=1|296=1|302=1|304=2|295=1|299=a|132=1.085")
    rig.send("35=i|131={id}|117=m2|293=1|296=1|302=1|304=2|295=2|299=a|132=1.08|299=b|132=1.07")
    assert rows(rig) == (["1.08 1 lp", "1.07 1 lp"], [])


def test_a_fragment_keeps_the_other_sets_of_its_mass_quote():
    rig = quoting()
    head = "35=i|131={id}|117=m|293=1"
    rig.send(f"{head}|296=1|302=1|304=2|295=1|299=a|132=1.085")
    rig.send(f"{head}|296=2|302=1|304=2|295=1|299=b|132=1.084|302=2|304=1|295=1|299=c|132=1.083")
    assert rows(rig) == (["1.085 1 lp", "1.084 1 lp", "1.083 1 lp"], [])


def test_one_mass_quote_can_serve_many_pairs():
    rig = quoting(symbols=["EUR/USD", "USD/JPY"])
    rig.send(
        "35=i|117=m|293=1|296=2|302=1|311=EUR/USD|295=1|299=a|132=1.085"
        "|302=2|295=1|299=b|55=USDJPY|132=150.25"
    )
    assert (rows(rig)[0], rows(rig, "USD/JPY")[0]) == (["1.085 1 lp"], ["150.25 1 lp"])


@pytest.mark.parametrize("mode", ["replace", "merge"])
@pytest.mark.parametrize(
    "body",
    [
        "296=1|302=1|295=2|299=a|132=1.08|134=1",
        "296=2|302=1|295=1|299=a|132=1.08|134=1",
        "296=1|302=1|295=2|299=a|132=1.08|134=1|299=b|132=1,07|134=1",
        f"296=1|302=1|295=1|299={'x' * 9000}|132=1.08|134=1",
        "302=1|295=1|299=a|132=1.08|134=1",
    ],
    ids=["entry count", "set count", "bad number", "long id", "no sets"],
)
def test_a_bad_mass_quote_withdraws_its_stream_which_is_requested_again(mode, body):
    rig = quoting(mass_quote=mode)
    rig.send(QUOTE)
    old = rig.request_id()
    rig.send(f"35=i|131={old}|117=m|{body}")
    cancel, request = rig.sent()
    assert rows(rig) == NOTHING
    assert cancel.without() == f"35=Z|131={old}|117={old}|298=1|295=1|55=EUR/USD"
    assert (request.type, request[131] == old) == ("R", False)


@pytest.mark.parametrize(
    ("setting", "level", "answers"),
    [
        ("when_asked", "", []),
        ("when_asked", "|301=1", []),
        ("when_asked", "|301=2", ["35=b|117=q1|297=0"]),
        ("always", "", ["35=b|117=q1|297=0"]),
    ],
)
def test_a_quote_is_acknowledged_when_it_or_the_settings_ask(setting, level, answers):
    rig = quoting(quote_ack=setting)
    rig.send(QUOTE + level)
    assert (texts(rig.sent()), rows(rig)) == (answers, SHOWN)


@pytest.mark.parametrize("level", [1, 2])
def test_a_bad_quote_is_acknowledged_as_rejected(level):
    rig = quoting(unsubscribe=False)
    old = rig.request_id()
    rig.send(f"35=S|131={old}|117=q1|301={level}|132=abc|134=1")
    answer, request = rig.sent()
    assert answer.without() == f'35=b|131={old}|117=q1|297=5|58=BidPx(132) is "abc", not a number'
    assert request.type == "R"


def test_a_quote_for_a_retired_request_is_acknowledged_but_not_shown():
    rig = quoting(quote_ack="always")
    rig.send(QUOTE.replace("{id}", "old"))
    assert (texts(rig.sent()), rows(rig)) == (["35=b|117=q1|297=0"], NOTHING)


@pytest.mark.parametrize(
    ("tenor_tag", "asked"),
    [
        (63, ["167=FXSPOT", "167=FXFWD|63=M1", "167=FXNDF|63=M1", "167=FXFWD|63=B|64=20270315"]),
        (
            6215,
            [
                "167=FXSPOT",
                "167=FXFWD|6215=1M",
                "167=FXNDF|6215=1M",
                "167=FXFWD|6215=B|64=20270315",
            ],
        ),
    ],
)
def test_each_tenor_is_asked_for_and_is_a_book_of_its_own(tenor_tag, asked):
    tenors = ["SP", "1M", "1M-NDF", "20270315"]
    rig = Rig(request="quote", tenors=tenors, tenor_tag=tenor_tag, security_type="FXSPOT")
    requests = rig.log_on()
    assert texts(requests, 35, 146, 55) == asked
    for number, request in enumerate(requests, 1):
        rig.send(f"35=S|131={request[131]}|117=q|55=EUR/USD|132=1.0{number}|134=1")
    books = [rows(rig, "EUR/USD", "sweepable", tenor)[0] for tenor in tenors]
    assert books == [["1.01 1 lp"], ["1.02 1 lp"], ["1.03 1 lp"], ["1.04 1 lp"]]


def test_a_quote_with_no_request_id_goes_by_its_tenor():
    rig = quoting(tenors=["SP", "1M", "1M-NDF"])
    for terms, bid in (("63=0", "1.01"), ("6215=1M", "1.02"), ("167=FXNDF|63=M1", "1.03")):
        rig.send(f"35=S|117=q|55=EUR/USD|{terms}|132={bid}|134=1")
    books = [rows(rig, "EUR/USD", "sweepable", tenor)[0] for tenor in ("SP", "1M", "1M-NDF")]
    assert books == [["1.01 1 lp"], ["1.02 1 lp"], ["1.03 1 lp"]]


def test_a_forward_is_its_spot_rate_plus_points_and_never_its_spot_rate_alone():
    rig = quoting(symbols=["EUR/USD@1M"])
    rig.send("35=S|131={id}|117=q|188=1.085|189=-0.00125|190=1.0852|134=1|135=1")
    assert rows(rig, "EUR/USD", "sweepable", "1M") == (["1.08375 1 lp"], [])


def test_an_all_in_price_is_not_adjusted_again():
    rig = quoting(symbols=["EUR/USD@1M"])
    rig.send("35=S|131={id}|117=q|132=1.0862|188=1.085|189=0.0012|134=1")
    assert rows(rig, "EUR/USD", "sweepable", "1M") == (["1.0862 1 lp"], [])


@pytest.mark.parametrize("mark", ["193=20270129", "192=1000000", "1065=0.0001", "167=FXSWAP"])
def test_a_swap_quote_never_enters_a_book(mark):
    rig = quoting()
    rig.send(f"{QUOTE}|63=1|{mark}")
    rig.send(f"35=i|131={{id}}|296=1|302=1|295=1|299=a|132=1.085|134=1|{mark}")
    assert (rows(rig), rig.sent()) == (NOTHING, [])
    assert rig.feed.streams.decoder.counters()["swaps"] == 2


@pytest.mark.parametrize(
    "message",
    [
        "35=S|131={id}|117=q|55=EUR/USD|TERMS|132=1.085|134=1",
        "35=i|131={id}|296=1|302=1|295=1|299=a|55=EUR/USD|TERMS|132=1.085|134=1",
        "35=W|262={id}|55=EUR/USD|TERMS|268=1|269=0|270=1.085|271=1",
        "35=X|262={id}|268=1|279=0|269=0|278=a|55=EUR/USD|TERMS|270=1.085|271=1",
    ],
    ids=["S", "i", "W", "X"],
)
@pytest.mark.parametrize(
    ("tenor", "terms", "shown"),
    [
        ("1M", "63=0", False),
        ("1M", "6215=3M", False),
        ("SP", "63=M1", False),
        ("SP", "167=FXNDF", False),
        ("1Y", "63=M12", True),
        ("SP", "63=2", False),
        ("SP", "63=3", True),
        ("1M", "63=6", True),
    ],
)
def test_a_price_for_another_tenor_than_was_asked_for_is_not_shown(message, tenor, terms, shown):
    rig = quoting(tenors=[tenor])
    rig.send(message.replace("TERMS", terms))
    assert rows(rig, "EUR/USD", "sweepable", tenor)[0] == ["1.085 1 lp"] * shown
    assert rig.feed.counts["faults"] == (not shown)


OWN_NAMES = {"symbols": ["EUR/USD", "EUR/USD@1M"], "symbol_map": {"EUR/USD": 1, "EUR/USD@1M": 2}}


def spot_and_forward(rig):
    return rows(rig)[0], rows(rig, "EUR/USD", "sweepable", "1M")[0]


def test_a_price_with_no_request_id_goes_by_the_name_that_its_tenor_has():
    rig = Rig(request="quote", **OWN_NAMES)
    rig.log_on()
    rig.send("35=S|117=a|55=1|132=1.085|134=1")
    rig.send("35=S|117=b|55=2|132=1.087|134=1")
    assert spot_and_forward(rig) == (["1.085 1 lp"], ["1.087 1 lp"])


@pytest.mark.parametrize(("down", "name"), [(0, 1), (1, 2)])
def test_a_price_for_a_tenor_that_is_down_does_not_enter_the_other(down, name):
    rig = Rig(request="quote", **OWN_NAMES)
    rig.log_on()
    rig.send(f"35=AG|131={rig.request_id(down)}|658=8")
    rig.send(f"35=S|117=a|55={name}|132=1.085|134=1")
    assert spot_and_forward(rig) == ([], [])


def test_a_forwards_own_name_under_a_spot_request_is_not_shown():
    rig = Rig(request="quote", **OWN_NAMES)
    rig.log_on()
    rig.send("35=S|131={id}|117=a|55=2|132=1.087|134=1")
    assert (spot_and_forward(rig), rig.feed.counts["faults"]) == (([], []), 1)
