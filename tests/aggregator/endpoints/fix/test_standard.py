"""The standard dialect on the wire, in each version, and beside EBS's."""

import re
from datetime import UTC, datetime

import pytest

from tests.support import fix_desk
from tests.support.fix_dictionary import VERSIONS, check
from tests.support.fix_standard import STANDARD, StandardClient, follow, request
from tests.support.lp import eventually
from tests.support.wire import Received, frame

ONCE, UPDATES = "263=0|264=0", "263=1|264=0|265=1"
# What follows Symbol(55) for spot of 20261229, and what ends an entry.
SPOT = {
    "4.2": ("167=FOR|200=202612|205=29", ""),
    "4.3": ("167=FOR|541=20261229", ""),
    "4.4": ("167=FOR|541=20261229", ""),
    "5.0SP2": ("167=FXSPOT", "|63=0|64=20261229"),
}


def stamp():
    return f"{datetime.now(UTC):%Y%m%d-%H:%M:%S.%f}"[:-3]


@pytest.fixture
async def desk():
    feed = {"symbols": ["EUR/USD", "USD/JPY", "EUR/USD@1M", "EUR/USD@20270315"]}
    async with fix_desk.desk(STANDARD, feed, cross=[{"symbol": "EUR/JPY", "via": "USD"}]) as desk:
        yield desk


@pytest.mark.parametrize(
    "body",
    [
        "35=Y|262=r|281=z",
        "35=Y|281=0",
        "35=W|262=r|55=EUR/USD|1021=2|268=0",
        "35=W|262=r|55=EUR/USD|268=1|269=J",
        "35=W|262=r|55=EUR/USD|268=1|269=0|271=1|270=1",
        "35=W|262=r|55=EUR/USD|268=2|269=0|270=1",
    ],
)
def test_the_dictionary_check_notices_a_fault(body):
    def received(text):
        return Received(frame(text.replace("|", "|34=1|49=A|56=B|52=20261229-00:00:00|", 1)))

    check(received("35=W|262=r|55=EUR/USD|268=1|269=0|270=1|271=1"), "4.4")
    with pytest.raises(AssertionError):
        check(received(body), "4.4")


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_book_opens_changes_and_empties(desk, version):
    client = await StandardClient.log_on(desk, version)
    dated, tail = SPOT[version]
    empty = f"55=EUR/USD|{dated.partition('|')[0]}|268=0"
    assert await client.answers(request(id="w", fields="263=1|264=0")) == [f"35=W|262=w|{empty}"]
    assert await client.answers(request(id="x", fields=UPDATES)) == [f"35=W|262=x|{empty}"]
    (channel,) = desk.node.hub.channels.values()
    entry = f"269=0|278={channel.number}-1|55=EUR/USD|{dated}|270=1.1"
    for action, size in enumerate((5, 6)):
        await desk.show(f"b 1.1 {size} A")
        assert await client.answers() == [
            f"35=W|262=w|55=EUR/USD|{dated}|268=1|269=0|270=1.1|271={size}|282=lp:A{tail}",
            f"35=X|262=x|268=1|279={action}|{entry}|271={size}|282=lp:A{tail}",
        ]
    await desk.show()
    assert await client.answers() == [f"35=W|262=w|{empty}", f"35=X|262=x|268=1|279=2|{entry}"]


async def test_the_update_time_is_of_the_last_change_and_is_no_change_itself(desk):
    client = await StandardClient.log_on(desk, "5.0SP2")
    await desk.show("b 1.1 2 A")
    (first,) = await client.messages(request(fields="263=1|264=0|266=Y"))
    await desk.show("b 1.1 1 A", "b 1.1 1 B")
    assert await client.messages() == []
    before = stamp()
    await desk.show("b 1.2 1 A")
    (second,) = await client.messages()
    assert re.fullmatch(r"\d{8}-\d\d:\d\d:\d\d\.\d{3}", second[779])
    assert first[779] <= before <= second[779] <= stamp()


@pytest.mark.parametrize("version", VERSIONS)
async def test_no_price_can_be_taken_for_a_direct_sweepable_spot_one(desk, version):
    client = await StandardClient.log_on(desk, version)
    await desk.show("b 1.1 1000000 A")
    await desk.show("b 150 550000 B", symbol="USD/JPY")
    await desk.show("b 1.11 1 A", tenor="M1", date="20270129")
    await desk.show("b 1.12 1 A", tenor="B", date="20270315")
    await desk.show("b 1.09 1 A", book="1104")
    implied = "276=K" if version == "5.0SP2" else "58=implied"
    for asked, (name, price, date) in {
        "eurusd|167=FOR|460=4": ("EUR/USD", "1.1", "20261229"),
        "EUR/USD|541=20261229": ("EUR/USD", "1.1", "20261229"),
        "EURUSD@m1|200=202701|205=29": ("EUR/USD@1M", "1.11", "20270129"),
        "EUR/USD|167=FXFWD|63=M1": ("EUR/USD@1M", "1.11", "20270129"),
        "EUR/USD|63=B|64=20270315": ("EUR/USD@20270315", "1.12", "20270315"),
        "EUR/USD|167=FXFWD|541=20270315": ("EUR/USD@20270315", "1.12", "20270315"),
        "EUR/USD|63=6|200=202703|205=15": ("EUR/USD@20270315", "1.12", "20270315"),
        "EUR/USD@20270315|63=B": ("EUR/USD@20270315", "1.12", "20270315"),
        "EUR/USD:single_ticket": ("EUR/USD:single_ticket", "1.09", "20261229"),
        "EUR/USD|1021=1104": ("EUR/USD:single_ticket", "1.09", "20261229"),
        "EUR/JPY": ("EUR/JPY", "165", "20261229"),
    }.items():
        for fields in (ONCE, UPDATES):
            (reply,) = await client.messages(request(asked, id=fields[-1], fields=fields))
            stated = "".join(value for tag in (200, 205, 541, 64) for value in reply.all(tag))
            assert (reply[55], reply[270], stated) == (name, price, date)
            assert (f"|{implied}|" in reply.text) == (name == "EUR/JPY")
            assert ("|63=0|" in reply.text) == (version == "5.0SP2" and "@" not in name)
        assert await client.messages(request(id="1", fields="263=2")) == []


async def test_an_ndf_has_no_maturity_since_that_would_be_its_fixing_date():
    async with fix_desk.desk(STANDARD, {"symbols": ["USD/INR@1M-NDF"]}) as desk:
        await desk.show("b 83 1 A", symbol="USD/INR", tenor="M1", date="20270129")
        for version, fields in {
            "4.4": "167=FOR|268=1|269=0|270=83|271=1|282=lp:A",
            "5.0SP2": "167=FXNDF|268=1|269=0|270=83|271=1|282=lp:A|64=20270129",
        }.items():
            client = await StandardClient.log_on(desk, version)
            answers = await client.answers(request("USD/INR@1M-NDF", fields=ONCE))
            assert answers == [f"35=W|262=r|55=USD/INR@1M-NDF|{fields}"]
        (refusal,) = await client.messages(request("USD/INR@1M-NDF|541=20270129"))
        assert "fixing date" in refusal[58]


async def test_a_request_that_is_in_doubt_is_refused_with_a_standard_reason_or_none(desk):
    client = await StandardClient.log_on(desk, "4.2")
    await desk.show("b 1.1 1 A")
    for body, (reason, text) in {
        request("GBP/USD"): ("0", "no feed has GBP/USD"),
        request("EUR/USD@"): ("0", "is not a tenor"),
        request("EUR/USD|167=FUT"): ("", "SecurityType(167) must be"),
        request("EUR/USD@1M|167=FXSPOT"): ("", "says 1M, but SecurityType(167)"),
        request("EUR/USD@1M|63=0"): ("", "says 1M, but SettlType(63)"),
        request("EUR/USD|65=1M"): ("", "SymbolSfx(65) must be"),
        request("EUR/USD|202=1.1"): ("", "StrikePrice(202) is not served"),
        request("EUR/USD|200=202612"): ("", "MaturityDay(205) must be a date"),
        request("EUR/USD|541=20270129"): ("", "is now for 20261229"),
        request("EUR/USD|541=20261229|64=20261230"): ("", "two value dates"),
        request("EUR/USD:single_ticket|1021=2"): ("", "name different books"),
        request("EUR/USD:single_ticket|266=Y"): ("7", "never added up"),
        request("EUR/USD|12003=5000"): ("", "UpdateInterval(12003)"),
        request(fields="263=1|264=0|265=2"): ("6", "MDUpdateType(265)"),
        request("EUR/USD", "GBP/USD"): ("0", "no feed has GBP/USD"),
        request("EUR/USD", "eurusd"): ("", "one book twice"),
        request("EUR/USD", "USD/JPY|271=5"): ("", "for each symbol, or for none"),
        request("EUR/USD|1070=1", "USD/JPY"): ("", "stands between its symbols"),
        request("EUR/USD", "USD/JPY|6215=SP") + "|6215=1M": ("", "more than once"),
        request("EUR/USD|55=USD/JPY"): ("", "the number of symbols"),
        request(*["EUR/USD"] * 101): ("2", "at most 100 symbols"),
    }.items():
        (refusal,) = await client.messages(body)
        assert (refusal.type, "".join(refusal.all(281))) == ("Y", reason)
        assert text in refusal[58]
    assert not desk.node.hub.channels


async def test_the_symbols_of_one_request_have_their_own_ids_and_end_together(desk):
    client, book = await StandardClient.log_on(desk), {}
    await desk.show("b 1.1 1 A")
    await desk.show("b 150 1 A", symbol="USD/JPY")
    both = request("USD/JPY|354=1|355=x", "EUR/USD|541=20261229", fields=UPDATES)
    for message in await client.messages(both):
        follow(book, message)
    assert [(each[55], each[270]) for each in book.values()] == [
        ("USD/JPY", "150"),
        ("EUR/USD", "1.1"),
    ]
    assert (await client.messages(both))[0][281] == "1"
    assert await client.messages(request(fields="263=2")) == []
    assert not desk.node.hub.channels

    assert len(await client.messages(both)) == 2
    await desk.show("b 1.2 1 A", date="20261230")
    await desk.show("b 151 1 A", symbol="USD/JPY")
    emptied = [f"35=W|262=r|55={symbol}|167=FOR|268=0" for symbol in ("USD/JPY", "EUR/USD")]
    assert await client.answers(without=[58]) == [*emptied, "35=Y|262=r"]
    late = request("USD/JPY", "EUR/USD|541=20261229", "EUR/JPY")
    assert (await client.answers(late, without=[58]))[1:] == [emptied[0], "35=Y|262=r"]
    await eventually(lambda: not desk.node.hub.channels)


async def test_a_field_after_the_group_of_symbols_is_for_all_of_them(desk):
    client = await StandardClient.log_on(desk)
    await desk.show("b 1.1 1 A")
    await desk.show("b 1.2 1 A", tenor="M1", date="20270129")
    await desk.show("b 150 1 A", symbol="USD/JPY", date="20261230")

    async def answers(other, field):
        replies = await client.messages(request("EUR/USD", other, fields=ONCE) + field)
        return [each[55] if each.type == "W" else each.type for each in replies]

    assert await answers("USD/EUR", "|6215=1M") == ["EUR/USD@1M", "USD/EUR@1M"]
    assert await answers("USD/JPY", "|1300=DF") == [
        "EUR/USD:single_ticket",
        "USD/JPY:single_ticket",
    ]
    assert await answers("USD/JPY", "|541=20261230") == ["Y"]


async def test_the_id_of_a_refused_request_is_free_at_once(desk):
    client = await StandardClient.log_on(desk)
    await desk.show("b 1.1 1 A")
    client.peer.send(request("EUR/USD", "USD/JPY|541=20261229"))
    replies = await client.messages(request())
    assert [each.type for each in replies] == ["W", "W", "Y", "W"]
    await desk.show("b 1.2 1 A")
    assert [each[270] for each in await client.messages()] == ["1.2"]


async def test_each_symbol_counts_towards_the_limit_of_subscriptions():
    async with fix_desk.desk(STANDARD | {"max_subscriptions": 1}) as desk:
        client = await StandardClient.log_on(desk)
        assert await client.answers(request("EUR/USD", "USD/EUR"), [58]) == ["35=Y|262=r|281=2"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_recovery_and_session_messages_are_standard_too(desk, version):
    client, book = await StandardClient.log_on(desk, version), {}
    await desk.show("b 1.1 1 A", "b 1.09 1 B")
    follow(book, *await client.messages(request(fields=UPDATES)))
    await desk.show("b 1.1 1 A")
    (missed,) = await client.messages()
    client.peer.send(f"35=2|7={missed[34]}|16=0")
    check(await client.peer.expect("4"), version)
    for msg_type in "WX":
        follow(book, check(await client.peer.expect(msg_type), version))
    assert fix_desk.rows_of(book.values()) == ["b 1.1 1 lp:A"]
    for body, msg_type in {
        "35=V|262=a|262=b": "3",
        "35=V|262=a|43=N": "3",
        "35=V|263=1": "3",
        "35=D|128=LP|11=order": "j",
        "35=c|320=a|321=0|202=1": "j",
        "35=g|335=a|263=0|336=FX": "h",
    }.items():
        assert [each.type for each in await client.messages(body)] == [msg_type]
    check(await client.peer.ask("35=5", "5"), version)


@pytest.mark.parametrize("version", VERSIONS)
async def test_reference_data_names_each_book_as_it_is_asked_for(version):
    async with fix_desk.desk(STANDARD, {"symbols": ["EUR/USD", "EUR/USD@1M"]}) as desk:
        client = await StandardClient.log_on(desk, version)
        names = ["EUR/USD@1M:single_ticket", "EUR/USD@1M", "EUR/USD:single_ticket", "EUR/USD"]
        for body, expected in {
            "35=c|320=a|321=3": names,
            "35=c|320=a|321=3|55=NA": names,
            "35=c|320=a|321=0|55=EUR/USD@1M": names[:2],
            "35=c|320=a|321=0|55=EUR/USD@SP:single_ticket": names[2:3],
        }.items():
            assert [each[55] for each in await client.messages(body)] == expected
        (none,) = await client.messages("35=c|320=a|321=3|55=GBP/USD")
        (listed,) = await client.messages("35=x|320=a|559=4|55=@")
        assert none[323] == "6"
        assert listed[380] == "3" if version == "4.2" else listed.all(55) == names
        await desk.show("b 1.1 1 A", book="1104")
        for name in names:
            (status,) = await client.messages(f"35=e|324=a|55={name}|263=0")
            assert (status[55], status[326]) == (name, "17" if name == names[2] else "18")
