"""Each preset on a socket, from Logon to a book. Messages are written from the venue's facts."""

import asyncio
import re
from pathlib import Path

import pytest

from feeds.settings.presets import built_in_presets
from feeds.transport.sequence_store import SequenceStore
from tests.support.certificates import Authority
from tests.support.lp import eventually
from tests.support.venue import venue
from tests.support.wire import SPOT

SECRET = {"password_env": "LP_PASSWORD"}
LOGIN = {"username": "desk", **SECRET}
BOTH_SIDES = "267=2|269=0|269=1"


@pytest.fixture(autouse=True)
def _password(monkeypatch):
    monkeypatch.setenv("LP_PASSWORD", "s3cret")


@pytest.fixture
def oanda(tmp_path):
    ca = Authority(tmp_path)
    return {"ssl": ca.server_context(), "tls_ca": ca.path, **SECRET}


def test_every_preset_has_a_test():
    tested = [*globals(), *(path.stem for path in Path(__file__).parent.glob("test_*.py"))]
    assert built_in_presets()
    for preset in built_in_presets():
        assert any(name.startswith(f"test_{preset.replace('-', '_')}") for name in tested), preset


async def test_generic_takes_a_snapshot_and_then_incrementals():
    async with venue("generic") as it:
        peer = await it.lp.log_on()
        assert peer.logon.without() == "35=A|98=0|108=30|141=Y"
        request = await peer.expect("V")
        assert request.without(262) == f"35=V|263=1|264=0|265=1|{BOTH_SIDES}|146=1|55=EUR/USD"
        peer.send(
            f"35=W|262={request[262]}|55=EUR/USD|268=2"
            "|269=0|270=1.085|271=1000000|278=b|269=1|270=1.0852|271=2000000|278=o"
        )
        peer.send(f"35=X|262={request[262]}|268=1|279=1|278=o|270=1.0853")
        await it.shows(["1.085 1000000 lp"], ["1.0853 2000000 lp"])


async def test_ebs_direct_serves_both_books_with_each_lp_named():
    async with venue("ebs-direct", books=["sweepable", "single_ticket"], **LOGIN) as it:
        peer = await it.lp.log_on()
        assert peer.logon.without() == "35=A|98=0|108=30|141=Y|553=desk|554=s3cret"
        sweep, ticket = await peer.expect("V"), await peer.expect("V")
        pair = f"{BOTH_SIDES}|146=1|55=EUR/USD|167=FXSPOT"
        assert sweep.without(262) == f"35=V|263=1|264=0|265=1|1021=2|{pair}|1300=D|63=0"
        assert ticket.without(262) == f"35=V|263=1|264=0|265=0|1021=1104|{pair}|1300=DF|63=0"
        assert re.fullmatch("[A-Za-z0-9]{1,40}", sweep[262])
        assert sweep[262] != ticket[262]

        head, spot = (
            f"35=X|262={sweep[262]}|1021=2|1300=D",
            f"55=EUR/USD|167=FXSPOT|63=0|64={SPOT}",
        )
        peer.send(
            f"{head}|268=3|279=0|269=0|278=1|{spot}|270=1.08501|271=1000000|282=B1"
            f"|279=0|269=0|278=2|{spot}|270=1.085|271=2000000|282=B2"
            f"|279=0|269=1|278=3|{spot}|270=1.08504|271=3000000|282=B2"
        )
        peer.send(f"{head}|268=2|279=1|278=3|271=500000|279=2|278=2")
        peer.send(
            f"35=W|262={ticket[262]}|1021=1104|55=EUR/USD|1300=DF|167=FXSPOT|63=0|64={SPOT}|268=2"
            "|269=0|270=1.08499|271=5000000|282=B1|269=1|270=1.08507|271=5000000|282=B3"
        )
        await it.shows(["1.08501 1000000 lp:B1"], ["1.08504 500000 lp:B2"])
        await it.shows(
            ["1.08499 5000000 lp:B1"], ["1.08507 5000000 lp:B3"], "EUR/USD", "single_ticket"
        )
        peer.send(f"{head}|268=1|279=0|269=J|278=0")
        await it.shows([], [])


async def test_ebs_direct_asks_each_chosen_lp_by_deliver_to_comp_id():
    async with venue("ebs-direct", subscribe_lps=["B1", "B2"], **LOGIN) as it:
        peer = await it.lp.log_on()
        for lp, price in (("B1", "1.0851"), ("B2", "1.085")):
            request = await peer.expect("V")
            assert request.without().startswith(f"35=V|128={lp}|262=")
            peer.send(f"35=X|262={request[262]}|268=1|279=0|269=0|278=1|270={price}|271=1000000")
        await it.shows(["1.0851 1000000 lp:B1", "1.085 1000000 lp:B2"], [])


async def test_smarttrade_keys_by_side_and_ref_id_while_entry_ids_change():
    async with venue("smarttrade") as it:
        peer = await it.lp.log_on()
        request = await peer.expect("V")
        assert request.without(262) == "35=V|263=1|264=0|265=1|146=1|55=EUR/USD"
        head = f"262={request[262]}|55=EUR/USD|64={SPOT}"
        peer.send(
            f"35=W|{head}|268=3|269=0|280=r1|278=e1|270=1.085|271=1000000|290=0|9122=x"
            "|269=0|280=r2|278=e2|270=1.0849|271=2000000|290=1"
            "|269=1|280=r1|278=e3|270=1.0853|271=3000000|290=0"
        )
        padded = peer.message(
            f"35=X|{head}|268=3|279=1|269=1|278=e4|280=r1|270=1.0854|290=0"
            "|279=0|269=0|282=BANK|280=r3|278=e5|271=500000|270=1.0851|290=0|100123=y"
            "|279=2|269=0|280=r2"
        )[:-7].replace(b"\x019=", b"\x019=0000", 1)
        peer.writer.write(padded + b"10=%03d\x01" % (sum(padded) % 256))
        await it.shows(["1.0851 500000 lp:BANK", "1.085 1000000 lp"], ["1.0854 3000000 lp"])


async def test_primexm_updates_slots_and_acknowledges_mass_quotes():
    async with venue("primexm", symbols=["EUR/USD", "USD/JPY"]) as it:
        peer = await it.lp.log_on()
        euro, yen = await peer.expect("V"), await peer.expect("V")
        assert euro.without(262) == "35=V|263=1|264=0|265=1|146=1|55=EUR/USD"
        peer.send(
            f"35=W|55=EUR/USD|262={euro[262]}|268=2|269=0|270=1.085|271=1000000|299=0|106=1"
            "|269=1|270=1.0853|271=1000000|299=0|106=1"
        )
        peer.send(
            f"35=i|117=7|296=2|302={euro[262]}|295=2|299=0|134=750000"
            "|299=1|106=2|134=3000000|135=4000000|188=1.0851"
            f"|302={yen[262]}|295=1|299=0|106=0|134=1000000|135=2000000|188=150.25|190=150.26"
        )
        assert (await peer.expect("b")).without() == "35=b|117=7|297=0"
        await it.shows(["1.0851 3000000 lp:2", "1.085 750000 lp:1"], ["1.0853 1000000 lp:1"])
        await it.shows(["150.25 1000000 lp:0"], ["150.26 2000000 lp:0"], "USD/JPY")

        slots = f"35=i|296=1|302={euro[262]}"
        peer.send(f"{slots}|295=2|299=0|134=-1|135=0|299=1|190=1.0855")
        await it.shows(["1.0851 3000000 lp:2"], ["1.0855 4000000 lp:2"])
        peer.send(f"{slots}|295=1|299=0|134=100000|135=200000")
        await it.shows(["1.0851 3000000 lp:2"], ["1.0853 200000 lp:1", "1.0855 4000000 lp:2"])


def integral_snapshot(request, lp, bid, offer, size=1000000, condition="A"):
    entry = f"15=EUR|271={size}|276={condition}|282={lp}"
    return (
        f"35=W|55=EUR/USD|262={request[262]}|460=4|541={SPOT}|268=2"
        f"|269=0|270={bid}|{entry}|299={lp}_BID|290=1|269=1|270={offer}|{entry}|299={lp}_OFFER|290=1"
    )


async def test_integral_replaces_one_lp_a_snapshot_and_keeps_its_numbers(tmp_path):
    store = SequenceStore(tmp_path / "numbers.json")
    settings = {"unset": ["schedule"], "reconnect_min_ms": 10}
    async with venue("integral", begin="FIX.4.3", store=store, **settings) as it:
        peer = await it.lp.accept()
        logon = await peer.expect("A")
        assert (logon[8], logon[34], 141 in logon) == ("FIX.4.3", "1", False)
        peer.send("35=A|98=0|108=30")
        request = await peer.expect("V")
        assert request[265] == "0"
        peer.send(integral_snapshot(request, "AAA", "1.085", "1.0853"))
        peer.send(integral_snapshot(request, "BBB", "1.0849", "1.0852"))
        peer.send(integral_snapshot(request, "AAA", "1.0851", "1.0854"))
        await it.shows(
            ["1.0851 1000000 lp:AAA", "1.0849 1000000 lp:BBB"],
            ["1.0852 1000000 lp:BBB", "1.0854 1000000 lp:AAA"],
        )
        assert [book.date for book in it.market.books.values()] == [int(SPOT)]
        peer.send(integral_snapshot(request, "BBB", 0, 0, size=0, condition="B"))
        await it.shows(["1.0851 1000000 lp:AAA"], ["1.0854 1000000 lp:AAA"])

        peer.close()
        assert (await (await it.lp.accept()).expect("A"))[34] == "3"
    await asyncio.to_thread(store.close)


async def test_integral_snapshot_for_named_lps_replaces_them_all():
    async with venue("integral", begin="FIX.4.3", unset=["schedule"], subscribe_lps=["ALL"]) as it:
        peer = await it.lp.log_on()
        request = await peer.expect("V")
        assert request[128] == "ALL"
        peer.send(integral_snapshot(request, "AAA", "1.085", "1.0853"))
        peer.send(integral_snapshot(request, "BBB", "1.0849", "1.0852"))
        await it.shows(["1.0849 1000000 lp:BBB"], ["1.0852 1000000 lp:BBB"])


async def test_currenex_subscribes_once_open_and_new_replaces_a_live_id():
    async with venue("currenex", **LOGIN) as it:
        peer = await it.lp.log_on()
        assert peer.logon.without() == "35=A|98=0|108=30|141=Y|554=s3cret"
        subscription = it.feed.subscriptions.all[0]
        await eventually(lambda: "await_session_open" in subscription.reason)
        assert not subscription.request
        peer.send("35=h|336=0|340=2")
        refused = await peer.expect("V")
        peer.send(f"35=Y|262={refused[262]}|281=0|58=not now")
        request = await peer.expect("V")
        assert subscription.reason == "refused: reason 0: not now"
        new = f"35=X|262={request[262]}|268=1|279=0|269=1|278=31|55=EUR/USD"
        peer.send(f"{new}|270=1.0853|271=2000000|346=3")
        peer.send(f"{new}|270=1.0852|271=1000000|346=1")
        await it.shows([], ["1.0852 1000000 lp"])


async def test_lmax_asks_by_number_and_turns_contracts_into_currency():
    async with venue("lmax", size_multiplier={"eurusd": 10000}, **LOGIN) as it:
        peer = await it.lp.log_on()
        request = await peer.expect("V")
        assert request.without(262) == f"35=V|263=1|264=0|265=0|{BOTH_SIDES}|146=1|48=4001|22=8"
        peer.send(
            f"35=W|262={request[262]}|48=4001|22=8|268=2"
            "|269=0|270=1.085|271=50|272=20261225|273=10:00:00.120|269=1|270=1.0852|271=0.5"
        )
        await it.shows(["1.085 500000 lp"], ["1.0852 5000 lp"])


async def test_ctrader_finds_its_numbers_and_routes_replies_that_have_no_request_id():
    async with venue("ctrader", sender="CSERVER", symbols=["EUR/USD", "GBP/USD"]) as it:
        peer = await it.lp.log_on()
        assert (peer.logon[50], peer.logon[57]) == ("QUOTE", "QUOTE")
        asked = await peer.expect("x")
        assert asked.without(320) == "35=x|50=QUOTE|57=QUOTE|559=0"
        peer.sender = "cServer"
        peer.send(
            f"35=y|320={asked[320]}|322=r|560=0|146=2|55=1|1007=EURUSD|1008=5|55=2|1007=GBPUSD|1008=5"
        )
        assert [(await peer.expect("V"))[55] for _ in range(2)] == ["1", "2"]
        peer.send(
            "35=X|268=4|279=0|269=0|278=11|55=1|270=1.0849|271=2000000"
            "|279=0|269=1|278=12|55=1|270=1.085|271=50000|279=0|269=0|278=13|55=1|270=1.085|271=150000"
            "|279=0|269=0|278=14|55=2|270=1.27|271=100000"
        )
        peer.send("35=X|268=1|279=2|278=11|55=1")
        await it.shows(["1.085 150000 lp"], ["1.085 50000 lp"])
        await it.shows(["1.27 100000 lp"], [], "GBP/USD")


async def test_ctrader_top_of_book_takes_the_default_size():
    async with venue("ctrader", symbol_map={"EUR/USD": 1}, depth=1, default_size="1m") as it:
        peer = await it.lp.log_on()
        assert (await peer.expect("V"))[264] == "1"
        peer.send("35=W|55=1|268=2|269=0|270=1.085|269=1|270=1.0851")
        await it.shows(["1.085 1000000 lp"], ["1.0851 1000000 lp"])


@pytest.mark.parametrize("credentials", ["logon", "user_request"])
async def test_fxcm_asks_for_the_session_and_then_all_symbols_at_once(credentials):
    settings = {"symbols": ["EUR/USD", "EUR/JPY"], "target_sub_id": "U1", "default_size": "1m"}
    async with venue("fxcm", credentials=credentials, **settings, **LOGIN) as it:
        peer = await it.lp.log_on()
        carrier = peer.logon
        if credentials == "user_request":
            assert peer.logon.without() == "35=A|57=U1|98=0|108=30|141=Y"
            carrier = await peer.expect("BE")
            peer.send(f"35=BF|923={carrier[923]}|553=desk|926=1")
        assert (carrier[57], carrier[553], carrier[554]) == ("U1", "desk", "s3cret")
        assert (await peer.expect("g")).without(335) == "35=g|57=U1|263=1"
        peer.send("35=h|336=FXCM|340=2")
        assert (await peer.expect("V")).without(262) == (
            f"35=V|57=U1|263=1|264=1|265=0|{BOTH_SIDES}|146=2|55=EUR/USD|55=EUR/JPY"
        )
        terms = "271=0|336=FXCM|276=A|282=DESK|299=q1|537=1"
        peer.send(
            f"35=W|55=EUR/JPY|231=1|460=4|9001=3|268=3|269=0|270=163.01|{terms}"
            f"|269=1|270=163.02|{terms}|269=7|270=164"
        )
        await it.shows(["163.01 1000000 lp:DESK"], ["163.02 1000000 lp:DESK"], "EUR/JPY")
        await it.shows([], [])


@pytest.mark.parametrize(
    ("version", "password"), [("4.2", "95=6|96=s3cret"), ("4.4", "554=s3cret")]
)
async def test_oanda_change_with_no_id_replaces_its_side(version, password, oanda):
    async with venue("oanda", begin=f"FIX.{version}", fix_version=version, **oanda) as it:
        peer = await it.lp.log_on()
        assert peer.logon.without() == f"35=A|57=RATES|98=0|108=30|141=Y|{password}"
        request = await peer.expect("V")
        assert (request[57], request[264], request[265]) == ("RATES", "1", "0")
        peer.send(
            f"35=W|55=EUR/USD|262={request[262]}|268=2"
            "|269=0|270=1.085|271=10000000|269=1|270=1.0852|271=10000000"
        )
        peer.send(f"35=X|262={request[262]}|268=1|279=1|269=0|55=EUR/USD|270=1.0849|271=3000000")
        await it.shows(["1.0849 3000000 lp"], ["1.0852 10000000 lp"])


async def test_oanda_hanging_up_on_a_logon_is_taken_for_a_wrong_password(oanda, caplog):
    async with venue("oanda", **oanda) as it:
        peer = await it.lp.accept()
        await peer.expect("A")
        peer.close()
        await eventually(lambda: "next try" in caplog.text)
        assert "next try in 900.0 s" in caplog.text
        assert it.feed.reason.startswith("logon refused without a word (hang_up_is_refusal)")


async def test_oanda_can_be_reached_through_a_tunnel_that_does_the_tls():
    async with venue("oanda", tls=False, **SECRET) as it:
        assert (await (await it.lp.log_on()).expect("V"))[55] == "EUR/USD"
