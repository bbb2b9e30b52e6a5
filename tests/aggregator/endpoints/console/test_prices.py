"""The console's tiles, its ladder and its selection."""

from itertools import combinations, islice

from tests.support.api import venue
from tests.support.lp import eventually
from tests.support.requoting import quote_tenor

EURO = '[data-pair="EUR/USD"]'
SELECTED = '.tile[aria-pressed="true"] strong'
BOTH_BOOKS = {"books": ["sweepable", "single_ticket"]}
CODES = [f"Q{first}{second}" for first in "ABCD" for second in "ABCDEFGH"] + ["QZZ"]
MANY = ["EUR/USD", "USD/JPY", *("/".join(each) for each in islice(combinations(CODES, 2), 498))]

# Notes every bid that the tile has in any frame in which it is in view.
WATCH_EURO = f"""{{
    window.seen = new Set();
    const [grid, tile] = ["#pairs", '{EURO}'].map((each) => document.querySelector(each));
    const look = () => {{
        const inView = tile.getBoundingClientRect().bottom > grid.getBoundingClientRect().top;
        if (inView) seen.add(tile.querySelector(".bid .price")?.textContent ?? "");
        requestAnimationFrame(look);
    }};
    look();
}}"""


def subscriptions(ebs):
    return sum(each.subscription_count() for each in ebs.node.connections)


async def test_of_500_pairs_only_those_in_view_are_subscribed_and_none_comes_back_stale(page):
    async with venue({"symbols": MANY}) as ebs:
        await page.open(f"http://{ebs.address}/#pair=QAA/QAB")
        await page.shows(f"{EURO} .bid .price", "1.09990")
        assert len(await page.texts(".tile strong")) == 500
        assert len(await page.texts(".tile .date")) <= 24
        assert subscriptions(ebs) <= 24 + 2

        await page.value("document.querySelector('#pairs').scrollTop = 1e6")
        await page.shows('[data-pair="USD/JPY"] .bid .price', "149.950")
        assert len(await page.texts(".tile .date")) <= 24
        assert subscriptions(ebs) <= 24 + 2

        ebs.quote("EUR/USD", {"A": ("1.2", "1.2001")})
        await eventually(lambda: ebs.node.feeds["ebs"].streams.decoder.messages == 3)
        await page.value(WATCH_EURO)
        await page.value("document.querySelector('#pairs').scrollTop = 0")
        seen = await page.until("[...seen]", lambda bids: "1.20000" in bids)
        assert set(seen) <= {"", "1.20000"}


async def test_with_20_lps_each_price_names_its_lps_whole_and_counts_those_that_do_not_fit(page):
    # Twelve share the best prices, and each of the others is alone or one of two.
    away = [1] * 12 + [2, 2, 3, 3, 4, 5, 6, 7]
    prices = {f"BANK{n:02}": (f"1.100{10 - a:02}", f"1.100{10 + a}") for n, a in enumerate(away)}
    names = [f"ebs:{each}" for each in prices]
    async with venue() as ebs:
        ebs.quote("EUR/USD", prices)
        await page.open(f"http://{ebs.address}/")
        rungs = await page.each(
            "#depth tr:has(.bid)",
            "[...each.querySelectorAll('.lp, .more')].map((name) => name.textContent)",
            lambda seen: len(seen) == 7,
        )
        *named, more = rungs[0]
        assert len(named) >= 3
        assert (named, more) == (names[: len(named)], f"+{12 - len(named)} more")
        assert rungs[1:] == [names[12:14], names[14:16], *([each] for each in names[16:])]
        cut = await page.each("#depth :is(.names, .lp)", "each.scrollWidth > each.clientWidth")
        assert not any(cut)
        titles = await page.each("#depth tr:has(.bid)", "each.title")
        assert titles[0].splitlines() == [f"{each} 1m" for each in names[:12]]


async def test_the_panels_show_the_one_tile_that_is_marked_whatever_the_filter(page):
    async with venue() as ebs:
        await page.open(f"http://{ebs.address}/")
        await page.click(EURO)
        await page.type("#filter", "jpy")
        await page.shows(SELECTED, "USD/JPY")
        await page.shows("h2 .pair", "USD/JPY", "USD/JPY", "USD/JPY")
        await page.shows("#depth .bid", "149.950", "149.900")

        await page.type("#filter", "nok")
        await page.shows("#pairs", "No pair matches the filter.")
        await page.shows("#prices td", *["No pair is selected."] * 3)

        await page.type("#filter", "usd")
        await page.shows(SELECTED, "EUR/USD")
        await page.shows("#depth .bid", "1.09990", "1.09980")


async def test_a_tile_shows_ticket_prices_while_there_are_no_others(page):
    async with venue(BOTH_BOOKS) as ebs:
        ebs.quote("EUR/USD", {"A": ("1.0848", "1.0853"), "B": ("1.0849", "1.0854")}, tickets=True)
        await page.open(f"http://{ebs.address}/")
        shown = f"{EURO} :is(.tag:not(.warn), .price, .why)"
        await page.shows(shown, "1.09990", "1.10010")
        ebs.quote("EUR/USD", {})
        await page.shows(shown, "ticket", "1.08490", "1.08530")
        ebs.quote("EUR/USD", {}, tickets=True)
        await page.shows(shown, "empty", "no prices")
        ebs.quote("EUR/USD", {"A": ("1.1", "1.1001")})
        await page.shows(shown, "1.10000", "1.10010")


async def test_a_forward_has_its_own_tile_panels_and_troubles(page):
    async with venue({"symbols": ["EUR/USD", "USD/JPY", "EUR/USD@1M", "EUR/USD@1W"]}) as ebs:
        quote_tenor(ebs, "EUR/USD", {"A": ("1.0999", "1.1001")})
        quote_tenor(ebs, "EUR/USD@1W", {"A": ("1.1004", "1.1006")})
        quote_tenor(ebs, "EUR/USD@1M", {"A": ("1.10215", "1.10245"), "B": ("1.103", "1.102")})
        await page.open(f"http://{ebs.address}/")
        await page.shows(".tile strong", "EUR/USD", "EUR/USD 1W", "EUR/USD 1M", "USD/JPY")
        await page.shows(".tile .bid .price", "1.09990", "1.10040", "1.10215", "149.950")
        await page.shows(".tile:has(.warn) strong", "EUR/USD 1M")
        await page.shows("#troubles :is(.who, .where)", "ebs:B", "EUR/USD 1M")

        await page.type("#filter", "jpy")
        await page.click("#troubles .where button")
        await page.shows(SELECTED, "EUR/USD 1M")
        await page.shows("#depth :is(.pair, .price)", "EUR/USD 1M", "1.10245", "1.10215")
        await page.shows("#bands tr:first-child :is(.bid, .offer)", "1.10215", "1.10245")

        await page.click("#troubles .actions")
        await page.click("#menu [name=disable]")
        await page.texts("#order .effect", lambda seen: "EUR/USD, in every tenor" in seen[0])
        await page.click("#order [name=confirm]")
        await page.shows("#troubles li:has(.enable) :is(.who, .where)", "ebs:B", "EUR/USD")
