"""The console's first job: which LP is in trouble, why, and since when."""

import asyncio
import contextlib
from datetime import UTC, datetime
from itertools import cycle

from aggregator.monitoring import lp_presence
from aggregator.monitoring.metrics.service import Monitoring
from book.records import SECOND
from tests.support.api import venue
from tests.support.requoting import quote_tenor, take_request

GOOD, SELF_CROSSED = ("1.0999", "1.1001"), ("1.2", "1.1")
LP_NAMES = '#troubles .who[title^="ebs:"]'
COUNT = "#summary span:first-child"


async def troubles(page, *expected):
    """Wait for just these current troubles, each as its name, reason and pairs."""
    parts = """[".who", ".tag", ".where"].map((part) => each.querySelector(part).textContent)"""
    wanted = sorted(map(list, expected))
    await page.each("#troubles .current", parts, lambda seen: sorted(seen) == wanted)


def notice_lps(ebs):
    """The daemon misses only the LPs that it has seen, and it looks twice a second."""
    list(Monitoring.of(ebs.node).troubles.looking())


def since(record):
    """How the time ends. Its date comes first if midnight has passed."""
    return f"{datetime.fromtimestamp(record['since_ns'] // SECOND, UTC):%H:%M:%S}"


async def starts(page):
    return [text[-8:] for text in await page.texts("#troubles .current time")]


@contextlib.asynccontextmanager
async def ticking(tick):
    async def run():
        for digit in cycle("123456789"):
            tick(digit)
            await asyncio.sleep(0.02)

    task = asyncio.create_task(run())
    try:
        yield
    finally:
        task.cancel()


async def test_every_kind_of_trouble_says_why_and_since_when(page):
    async with venue() as ebs:
        # A reason that the console has never heard of, from long ago.
        fault = ("<b>part</b>", "on_fire", "<i>smoke</i>", 1_700_000_000 * SECOND)
        ebs.node.fault_sources.append(lambda: [fault])
        ebs.quote("EUR/USD", {"A": SELF_CROSSED, "B": GOOD})
        await ebs.api.post("/api/lps/ebs:B/disable?symbol=USD/JPY")
        await page.open(f"http://{ebs.address}/")
        daemon, switch = ("<b>part</b>", "on fire", ""), ("ebs:B", "disabled", "USD/JPY")
        await troubles(page, daemon, ("ebs:A", "self crossed", "EUR/USD"), switch)
        status = await ebs.api.status()
        assert await starts(page) == list(map(since, status["troubles"] + status["disabled"]))
        await page.shows("#troubles li:first-child time", "since 11-14 22:13:20")
        await page.shows(
            "#troubles .why",
            "<i>smoke</i>",
            "its bid is above its own offer, so it is held",
            "turned off by anyone",
        )
        await page.shows(COUNT, "LPs in trouble 1")
        await page.shows("#troubles li:has(.actions) .who", "ebs:A")

        ebs.peer.close()
        await troubles(page, daemon, ("ebs", "down", "all pairs"), switch)
        status = await ebs.api.status()
        assert await starts(page) == list(map(since, status["troubles"] + status["disabled"]))
        await page.shows(COUNT, "LPs in trouble 1")


async def test_a_stale_lp_that_is_requested_again_is_in_trouble_until_it_prices(page):
    limits = {"pair": {"EUR/USD": {"max_age_ms": 1000}}, "stale_resubscribe_ms": 300}
    async with venue(limits) as ebs:
        notice_lps(ebs)
        await page.open(f"http://{ebs.address}/")
        await take_request(ebs)
        gone = [(lp, "no prices", "EUR/USD") for lp in ("ebs:A", "ebs:B")]
        await troubles(page, *gone)
        assert not (await ebs.api.status())["holds"]
        await page.shows(COUNT, "LPs in trouble 2")

        async with ticking(lambda _: quote_tenor(ebs, "EUR/USD", {"A": GOOD})):
            await troubles(page, gone[1])
            await page.shows(COUNT, "LPs in trouble 1")


async def test_default_guards_name_an_lp_that_freezes_crosses_or_empties(page, monkeypatch):
    monkeypatch.setattr(lp_presence, "MIN_STILL_NS", SECOND)
    monkeypatch.setattr(lp_presence, "USUAL_GAPS", 2)
    monkeypatch.setattr(lp_presence, "MOVES_TO_KNOW", 2)
    async with venue({"symbols": ["EUR/USD", "USD/JPY", "GBP/USD"]}) as ebs:

        def tick(digit):
            moving = (f"1.0999{digit}", f"1.1001{digit}")
            high = (f"1.1005{digit}", f"1.1007{digit}")
            ebs.quote("EUR/USD", {"A": ("1.09", "1.11"), "B": moving})
            ebs.quote("GBP/USD", {"A": moving, "B": moving, "C": high})

        notice_lps(ebs)
        ebs.quote("USD/JPY", {})
        await page.open(f"http://{ebs.address}/#pair=GBP/USD")
        async with ticking(tick):
            await troubles(
                page,
                ("ebs:A", "not updating", "EUR/USD"),
                ("ebs:C", "crossing", "GBP/USD"),
                ("ebs:A", "no prices", "USD/JPY"),
                ("ebs:B", "no prices", "USD/JPY"),
            )
            await page.shows(COUNT, "LPs in trouble 3")
            await page.texts("#depth .touch .lp", lambda seen: "ebs:C" in seen)


async def test_the_panel_is_in_view_and_no_row_moves_under_the_pointer(page):
    def hold(*held):
        lps = [f"LP{number}" for number in range(20)]
        ebs.quote("EUR/USD", {lp: SELF_CROSSED if lp in held else GOOD for lp in ("A", "B", *lps)})
        return troubles(page, *((f"ebs:{lp}", "self crossed", "EUR/USD") for lp in held), *switch)

    def wait(seconds):
        """Move the page's clock on, and stop it there."""
        later = f"const now = performance.now() + {seconds * 1000}"
        return page.value(f"{{ {later}; performance.now = () => now }}")

    async def places():
        place = "[each.textContent, each.getBoundingClientRect().bottom]"
        return dict(await page.each(f"{LP_NAMES}, #feeds h2", place))

    async with venue() as ebs:
        await ebs.api.post("/api/lps/ebs:B/disable?symbol=USD/JPY")
        switch = [("ebs:B", "disabled", "USD/JPY")]
        await page.open(f"http://{ebs.address}/")
        await hold("LP3", "LP5")
        await page.hover("#troubles li:nth-child(2)")
        before = await places()
        assert list(before) == ["ebs:LP3", "ebs:LP5", "ebs:B", "Feeds"]

        # Long enough passes for a row that has ended to go, were the pointer elsewhere.
        await wait(10)
        await hold("LP1", "LP5")
        after = await places()
        assert {name: after[name] for name in before} == before
        assert max(after.values()) < 768
        await page.shows("#troubles .gone :is(.who, .age)", "ebs:LP3", "ended")

        await page.hover("h1")
        await page.shows(LP_NAMES, "ebs:LP5", "ebs:LP1", "ebs:B")

        # A pointer that is left on the panel does not keep old rows there for ever.
        await page.hover("#troubles li")
        await wait(600)
        await hold("LP1")
        await page.shows(LP_NAMES, "ebs:LP1", "ebs:B")


async def test_an_lp_keeps_its_row_as_its_reason_changes_and_a_click_shows_all_its_pairs(page):
    pairs = ["EUR/USD", "GBP/USD", "USD/JPY"]
    async with venue({"symbols": pairs}) as ebs:
        for pair in pairs:
            ebs.quote(pair, {"A": SELF_CROSSED, "B": GOOD})
        await page.open(f"http://{ebs.address}/")
        await page.shows("#troubles .where button", "EUR/USD", "GBP/USD", "+1")
        await page.click("#troubles .more")
        await page.shows("#troubles .where button", *pairs)

        for pair in pairs:
            ebs.quote(pair, {"B": GOOD})
        await page.shows("#troubles .expanded :is(.who, .tag)", "ebs:A", "no prices")
