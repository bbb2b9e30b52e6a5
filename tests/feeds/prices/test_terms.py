"""A field that bears on dealing is understood, or holds the price and says what would settle it."""

import re
from xml.etree import ElementTree

import pytest

from book.amounts import parse_amount
from book.instrument import BookKey
from book.records import BID, OFFER, SECOND
from feeds.fix import tags
from feeds.prices.fields import Role
from feeds.prices.roles import ROLE_OF_TAG
from feeds.prices.terms import READ_TERMS, TERMS
from tests.support.amounts import priced
from tests.support.needs import ROOT, shared
from tests.support.prices import (
    EMPTY,
    ONE_BID,
    bid,
    holds,
    incremental,
    live,
    notes,
    offer,
    one_bid,
    prices,
    refusal,
    snapshot,
)
from tests.support.wire import timestamp

SHOWN = (["1.1"], [])
every_message = pytest.mark.parametrize("msg_type", ONE_BID)

# A field that leaves a price firm, and one that does not.
PAIRS = [
    *[("276=A C", "276=A j"), ("276=E", "276=L"), ("276=", "276=AB"), ("276=K", "276=3")],
    *[("537=1", "537=2"), ("537=1", "537=11"), ("1070=1", "1070=4"), ("326=17", "326=2")],
    *[("326=3", "326=99"), ("1682=17", "1682=cancel_only"), ("18=1 B", "18=S"), ("965=1", "965=9")],
    *[("625=PSFX", "625=2"), ("291=", "291=3"), ("297=0", "297=7"), ("1167=16", "1167=6")],
    *[("40=2", "40=E"), ("59=1", "59=7"), ("286=1", "286=4"), ("1024=0", "1024=4")],
    *[("1093=2", "1093=3"), ("287=0", "287=3"), ("232=0", "233=MINQTY"), ("1916=3", "1916=15")],
    *[("423=20", "423=21"), ("1196=STD", "1196=INX"), ("1192=1", "1192=100")],
    *[("1524=USD", "1524=EUR"), ("854=0", "854=1"), ("231=1.0", "231=125000"), ("228=1", "228=10")],
    *[("1147=1", "1147=1000"), ("200=", "200=202703"), ("541=20261229", "541=20270329")],
    *[("65=SP", "65=1M"), ("762=SPOT", "762=TOD"), ("461=IFXXXP", "461=OCEXXX")],
    *[("201=", "201=1"), ("202=", "202=1.1"), ("432=20261225", "432=2026-12-24")],
]


def test_every_term_is_tried_and_is_in_the_manual():
    assert {int(held.partition("=")[0]) for _, held in PAIRS} >= set(TERMS)
    page = (ROOT / "docs" / "price-fields.md").read_text()
    listed = {int(tag) for tag in re.findall(r"\((\d+)\)", page)}
    framing = (Role.DATA_LENGTH, *(Role(n) for n in range(Role.BEGIN_STRING, Role.REQUEST)))
    assert {tag for tag, role in ROLE_OF_TAG.items() if role not in framing} - listed == set()
    assert {*TERMS, *READ_TERMS} <= listed


@every_message
def test_a_value_that_is_not_known_to_be_firm_holds_the_price(msg_type):
    rig = live()
    for firm, held in PAIRS:
        rig.send(one_bid(msg_type, firm))
        assert prices(rig) == SHOWN, firm
        rig.send(one_bid(msg_type, held))
        assert (rig.shown(), len(holds(rig))) == (EMPTY, 1), held
    assert rig.feed.counts["faults"] == 0


@pytest.mark.parametrize(
    "message",
    [
        "35=W|262={id}|TERM|268=2|269=0|270=1.1|271=1|269=1|270=1.2|271=1",
        "35=W|262={id}|268=2|269=0|270=1.1|271=1|269=1|270=1.2|271=1|TERM",
        "35=X|262={id}|TERM|268=2|279=0|269=0|278=a|270=1.1|271=1|279=0|269=1|278=b|270=1.2|271=1",
        "35=i|131={id}|TERM|296=1|302=1|295=2|299=a|132=1.1|134=1|299=b|133=1.2|135=1",
        "35=i|131={id}|296=1|302=1|TERM|295=2|299=a|132=1.1|134=1|299=b|133=1.2|135=1",
    ],
)
@pytest.mark.parametrize("term", ["1682=2", "965=2", "231=5"])
def test_a_term_of_the_whole_message_holds_every_entry_and_no_later_message(message, term):
    rig = live()
    rig.send(message.replace("TERM", term))
    assert rig.shown() == EMPTY
    rig.send(one_bid("W"))
    assert prices(rig) == SHOWN


def test_a_term_of_one_quote_set_does_not_hold_the_next():
    rig = live()
    rig.send(
        "35=i|131={id}|296=2|302=1|326=2|295=1|299=a|132=1.2|134=1|302=2|295=1|299=b|132=1.1|134=1"
    )
    assert prices(rig) == SHOWN


def test_the_log_names_the_field_and_the_setting_once(caplog):
    rig = live()
    for _ in range(2):
        rig.send(one_bid("W", "276=L"))
        rig.advance(1)
    (line,) = (each.getMessage() for each in caplog.records if "held" in each.getMessage())
    assert 'QuoteCondition(276) is "L"' in line
    assert 'firm_values = { 276 = ["L"] }' in line
    assert rig.feed.streams.decoder.counters()["not_understood"] == 2


@pytest.mark.parametrize(
    ("settings", "term"),
    [
        ({"firm_values": {"276": ["L"]}}, "276=A L"),
        ({"firm_values": {"537": [2]}}, "537=2"),
        ({"tags": {"423": 0}}, "423=1"),
        ({"size_multiplier": {"EUR/USD": 1}}, "231=125000|854=1"),
        ({"security_type": "FUT"}, "167=FUT|200=202703|461=FFCPSX"),
    ],
)
def test_a_setting_settles_a_term(settings, term):
    rig = live(**settings)
    rig.send(one_bid("W", term))
    assert prices(rig) == SHOWN


def test_a_venues_own_tag_can_stand_for_a_term():
    rig = live(tags={"9001": 326})
    rig.send(one_bid("X", "9001=2"))
    assert rig.shown() == EMPTY


def test_one_field_that_says_open_does_not_undo_another_that_holds():
    rig = live()
    rig.send(incremental(bid(1, "1.1", 1, "326=2|625=2|423=21"), bid(2, "1.1", 1, "326=2|1682=17")))
    rig.send(incremental("279=1|278=1|326=17|625=3"))
    assert rig.shown() == EMPTY
    rig.send(incremental("279=1|278=2|326=17"))
    assert prices(rig) == SHOWN


def test_a_peer_cannot_fill_the_notes_or_the_rulings():
    rig = live()
    for number in range(5000):
        rig.send(one_bid("X", f"326=x{number}"))
    assert len(rig.feed.streams.decoder.notes) == 101
    assert "far too long" in refusal(rig, one_bid("X", f"326={'x' * 300}"))


@every_message
@pytest.mark.parametrize(
    ("term", "ms"), [("1629=2", 2000), ("1629=250|1916=3", 250), ("432=20261225", 14 * 3_600_000)]
)
def test_a_price_goes_when_its_exposure_or_its_last_day_ends(msg_type, term, ms):
    rig = live()
    rig.send(one_bid(msg_type, term))
    rig.advance(ms - 1)
    assert prices(rig) == SHOWN
    rig.advance(1)
    assert (rig.shown(), holds(rig)) == (EMPTY, ["expired"])


def test_a_sets_validity_binds_every_entry_wherever_it_stands():
    rig = live()
    soon, late = (timestamp(rig.clock.now.wall + n * SECOND) for n in (1, 9))
    entries = f"295=2|299=a|132=1.1|134=1|62={late}|299=b|132=1|134=1"
    rig.send(f"35=i|131={{id}}|296=1|302=1|{entries}|367={soon}")
    assert prices(rig) == (["1.1", "1"], [])
    rig.advance(1000)
    assert rig.shown() == EMPTY


@pytest.mark.parametrize("term", ["1352=Y", "814=1", "432=tomorrow", "1629=-1"])
@every_message
def test_a_message_that_is_old_or_unreadable_is_requested_again(msg_type, term):
    rig = live()
    rig.send(one_bid(msg_type))
    assert f"({term.partition('=')[0]})" in refusal(rig, one_bid(msg_type, term))


def test_the_first_entrys_condition_can_go_for_the_whole_message():
    message = snapshot("269=0|270=1.1|271=1|276=B", "269=1|270=1.2|271=1")
    usual, fxcm = live(), live(venue="fxcm")
    usual.send(message)
    fxcm.send(message)
    assert (prices(usual), fxcm.shown()) == (([], ["1.2"]), EMPTY)


def fills(rig, side, amount):
    rig.shown()
    return priced(rig.market.book(BookKey("EUR/USD")), side, parse_amount(amount)) is not None


@every_message
@pytest.mark.parametrize("term", ["18=G", "18=1 G", "18=G|110=1000000", "59=4"])
def test_an_all_or_none_entry_fills_its_whole_size_and_no_less(msg_type, term):
    rig = live()
    rig.send(one_bid(msg_type, term, size="5000000"))
    assert (fills(rig, BID, "1m"), fills(rig, BID, "5m")) == (False, True)


def test_all_or_none_follows_a_change_of_size_until_it_is_taken_back():
    rig = live()
    rig.send(incremental(offer(1, "1.2", 5_000_000, "18=G|110=500000")))
    rig.send(incremental("279=1|278=1|271=7000000"))
    assert [fills(rig, OFFER, each) for each in ("5m", "7m")] == [False, True]
    rig.send(incremental("279=1|278=1|271=2000000"))
    assert [fills(rig, OFFER, each) for each in ("1m", "2m")] == [False, True]
    rig.send(incremental("279=1|278=1|18=1"))
    assert [fills(rig, OFFER, each) for each in ("250k", "1m")] == [False, True]


def test_an_all_or_none_ticket_is_for_its_own_size():
    rig = live(books=["single_ticket"])
    rig.send(one_bid("W", "18=G", size="5000000"))
    rig.shown("EUR/USD", "single_ticket")
    book = rig.market.book(BookKey("EUR/USD", kind="single_ticket"))
    assert [bool(priced(book, BID, parse_amount(each))) for each in ("1m", "5m")] == [False, True]


def test_an_everyday_indicative_price_brings_no_warning():
    rig = live()
    for term in ("276=I", "276=B", "537=0", "1070=0"):
        rig.send(one_bid("W", term))
    assert notes(rig) == ""


def test_every_data_field_of_the_four_messages_is_read_by_its_length():
    root = ElementTree.parse(shared("quickfix/dictionaries/FIX50SP2.xml")).getroot()
    fields = {each.get("name"): each for each in root.find("fields")}
    components = {each.get("name"): each for each in root.find("components")}

    def within(element):
        for each in element:
            if each.tag == "component":
                yield from within(components[each.get("name")])
            else:
                yield fields[each.get("name")]
                yield from within(each)

    messages = [each for each in root.find("messages") if each.get("msgtype") in ONE_BID]
    data = {
        int(field.get("number"))
        for message in messages
        for field in within(message)
        if field.get("type") in ("DATA", "XMLDATA")
    }
    assert data
    assert data <= set(tags.DATA_FIELDS.values())


@pytest.mark.parametrize("update", [incremental("279=1|278=a|TERM"), one_bid("i", "TERM")])
def test_each_rare_field_lifts_its_own_hold_and_no_other(update):
    rig = live(mass_quote="merge")
    rig.send(one_bid(update[3]))
    seen = []
    for term in ("1167=5", "423=21", "1167=0", "423=2"):
        rig.send(update.replace("TERM", term))
        seen.append(prices(rig))
    assert seen == [EMPTY, EMPTY, EMPTY, SHOWN]


def test_fields_that_an_engine_only_fills_in_hold_nothing():
    rig = live()
    rig.send(one_bid("W", "202=0|231=0|228=0.0|200=0|461=SPOT|1524=usd|432=00000000"))
    assert prices(rig) == SHOWN


def test_an_entrys_own_expiry_does_not_outlast_its_sets():
    rig = live()
    past, future = (timestamp(rig.clock.now.wall + n * SECOND) for n in (-1, 9))
    rig.send(f"35=i|131={{id}}|296=1|302=1|367={past}|295=1|299=a|132=1|134=1|126={future}")
    assert holds(rig) == ["expired"]


@pytest.mark.parametrize(
    ("settings", "halt"),
    [
        ({}, incremental("279=1|278=a|271=2", head="262={id}|1682=2")),
        ({}, incremental("279=0|269=2|278=t|270=1|326=2")),
        ({}, snapshot("269=0|270=1|271=1", "269=2|270=1|326=2")),
        ({}, snapshot("269=0|270=1|271=1", head="262={id}|1187=N|1682=2")),
        ({"statistics_snapshots": "ignore"}, snapshot("269=2|270=1", head="262={id}|1682=2")),
        ({"snapshot_scope": "originator"}, snapshot("269=0|270=1|282=B", head="262={id}|965=2")),
        ({"quote_key": "id"}, one_bid("S", "1682=2")),
        ({"mass_quote": "merge"}, "35=i|131={id}|296=1|302=1|326=2|295=1|299=x|132=1|134=1"),
    ],
)
def test_a_price_message_that_tells_of_a_halt_takes_the_streams_other_prices(settings, halt):
    rig = live(**settings)
    rig.send(incremental(bid("a", "1.1"), offer("b", "1.2")))
    rig.send(halt)
    assert rig.shown() == EMPTY


@pytest.mark.parametrize("halted", "NY")
def test_a_halt_in_one_part_of_a_snapshot_goes_for_all(halted):
    rig = live()
    for last in "NY":
        rig.send(
            one_bid("W", f"893={last}{'|1682=2' * (last == halted)}").replace("=a", f"={last}")
        )
    assert rig.shown() == EMPTY


@pytest.mark.parametrize(("held", "firm"), [("537=0", "537=1"), ("1167=5", "1167=0")])
def test_a_slots_terms_go_for_the_side_that_an_update_leaves_alone(held, firm):
    rig = live(mass_quote="merge")
    rig.send(one_bid("i", "133=1.2|135=1"))
    rig.send(one_bid("i", held))
    assert rig.shown() == EMPTY
    rig.send(one_bid("i", firm))
    assert prices(rig) == (["1.1"], ["1.2"])


def test_no_entry_of_an_indicative_mass_quote_is_firm():
    rig = live()
    rig.send(one_bid("i", "537=1").replace("296=", "537=0|296="))
    assert rig.shown() == EMPTY
