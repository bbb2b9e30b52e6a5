"""Where a group's members start, and which fields belong to the whole message."""

import pytest

from tests.support.prices import EMPTY, live, prices, refusal

GROUPS = {
    "W": ("35=W|262={id}|268=2", "269=0|270=1.1|271=1", "269=0|270=1.2|271=1"),
    "X": (
        "35=X|262={id}|268=2",
        "279=0|269=0|278=a|270=1.1|271=1",
        "279=0|269=0|278=b|270=1.2|271=1",
    ),
    "i": ("35=i|131={id}|296=1|302=1|295=2", "299=a|132=1.1|134=1", "299=b|132=1.2|134=1"),
}


@pytest.mark.parametrize("msg_type", GROUPS)
@pytest.mark.parametrize(
    ("firm", "held"),
    [
        ("276=A", "276=I"),
        ("326=17", "326=2"),
        ("537=1", "537=0"),
        ("64=20261229", "64=20271229"),
        ("9999=a", "9999=b|276=I"),
        ("336=FX|625=3", "336=FX|625=2"),
        ("100001=a|354=2|355=||", "100001=b|1070=0"),
    ],
)
@pytest.mark.parametrize("held_first", [True, False])
def test_the_first_tag_after_the_count_starts_each_entry(msg_type, firm, held, held_first):
    head, first, second = GROUPS[msg_type]
    one, other = (held, firm) if held_first else (firm, held)
    rig = live()
    rig.send(f"{head}|{one}|{first}|{other}|{second}")
    assert prices(rig) == (["1.2" if held_first else "1.1"], [])


def test_the_first_tag_after_the_count_starts_each_quote_set():
    rig = live(symbols=["EUR/USD", "GBP/USD"])
    sets = (f"311={s}|302={n}|295=1|299=a|132={n}|134=1" for n, s in ((1, "EURUSD"), (2, "GBPUSD")))
    rig.send(f"35=i|296=2|{'|'.join(sets)}")
    assert (prices(rig), prices(rig, "GBP/USD")) == ((["1"], []), (["2"], []))


def test_a_first_tag_that_some_entries_lack_is_a_fault():
    entry = "269=0|270=1.1|271=1"
    message = f"35=W|262={{id}}|268=3|276=A|{entry}|{entry}|276=I|{entry}"
    assert "starts 2 of 3" in refusal(live(), message)


@pytest.mark.parametrize("msg_type", GROUPS)
def test_a_field_that_stands_once_after_the_count_goes_for_every_entry(msg_type):
    head, first, second = GROUPS[msg_type]
    rig = live()
    rig.send(f"{head}|9999=x|{first}|{second}")
    assert prices(rig) == (["1.2", "1.1"], [])
    rig.send(f"{head}|276=I|{first}|{second}")
    assert rig.shown() == EMPTY


@pytest.mark.parametrize("mode", ["replace", "merge"])
def test_a_mass_quotes_type_and_default_size_go_for_every_entry_from_after_the_sets(mode):
    rig = live(mass_quote=mode)
    sets = "35=i|131={id}|296=2|302=1|295=1|299=a|132=1.1|302=2|295=1|299=b|132=1.2"
    rig.send(f"{sets}|293=1|537=1")
    assert prices(rig) == (["1.2", "1.1"], [])
    rig.send(f"{sets}|293=1|537=0")
    assert rig.shown() == EMPTY


def test_a_book_type_after_the_entries_goes_for_them_all():
    rig = live(books=["sweepable", "single_ticket"])
    entries = "|".join(f"279=0|269=0|278={n}|55=EUR/USD|270={n}|271=1" for n in (1, 2))
    rig.send(f"35=X|268=2|{entries}|1021=1104")
    assert (rig.shown(), prices(rig, "EUR/USD", "single_ticket")) == (EMPTY, (["2", "1"], []))


def test_originators_that_differ_only_in_bytes_that_are_not_utf8_are_two_lps():
    rig = live(snapshot_scope="originator")
    for byte in (b"\xfe", b"\xff"):
        raw = rig.message(f"35=W|262={rig.request_id()}|268=1|269=0|270=1|271=1|282=A?")
        raw = raw.replace(b"?", byte)[:-7]
        rig.send_bytes(raw + b"10=%03d\x01" % (sum(raw) % 256))
    assert [row[2] for row in rig.shown()[0]] == ["lp:A\\xfe", "lp:A\\xff"]


@pytest.mark.parametrize(
    "message",
    [
        "35=W|262={id}|268=1|110=5|269=0|270=1|271=5",
        "35=X|262={id}|268=1|110=5|279=0|269=0|278=a|270=1|271=5",
        "35=i|131={id}|296=1|302=1|295=1|647=5|299=a|132=1|134=5",
    ],
)
def test_a_lone_entry_keeps_the_field_that_it_starts_with(message):
    rig = live()
    rig.send(message)
    assert [entry.min_size for route in rig.feed.streams for entry in route.stream.dump()] == [5e8]


def test_a_first_tag_with_one_value_may_be_missing_from_some_entries():
    rig = live()
    rig.send("35=W|262={id}|268=3|15=EUR|269=0|270=1|271=1|15=EUR|269=1|270=2|271=1|269=2|270=1")
    assert prices(rig) == (["1"], ["2"])
