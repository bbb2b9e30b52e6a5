"""An operator's orders from the console, and what their dialogs say first."""

from tests.support.api import venue
from tests.support.requoting import take_request

CONFIRM = "#order [name=confirm]"


async def switches(ebs):
    return {(each["name"], each["symbol"]) for each in (await ebs.api.status())["disabled"]}


async def test_enabling_lists_the_switches_that_it_lifts_and_those_that_stay(page):
    async with venue() as ebs:
        for order in ("ebs:A/disable?symbol=EUR/USD", "ebs:A/disable", "ebs:B/disable"):
            await ebs.api.post(f"/api/lps/{order}")
        await page.open(f"http://{ebs.address}/")
        await page.click("#troubles li:first-child .enable")
        await page.shows("#order .lifted b", "ebs:A for EUR/USD")
        await page.shows("#order .staying b", "ebs:A for all pairs")
        await page.click("#order [name=cancel]")

        await page.click('#scorecards [data-name="ebs:A"]')
        await page.shows("#order .lifted b", "ebs:A for EUR/USD", "ebs:A for all pairs")
        await page.shows("#order .staying b")
        await ebs.api.post("/api/lps/ebs/disable?symbol=USD/JPY")
        await page.shows("#order .staying b", "ebs for USD/JPY")
        await page.click(CONFIRM)
        await page.shows("#order h2")
        assert await switches(ebs) == {("ebs:B", None), ("ebs", "USD/JPY")}

        await page.click("#troubles .current [data-name=ebs]")
        await page.shows("#order li b", "ebs for USD/JPY", "ebs:B for all pairs")
        await page.shows("#order .staying b", "ebs:B for all pairs")


async def test_a_trouble_offers_to_resubscribe_its_pair_and_warns_of_the_shared_feed(page):
    async with venue() as ebs:
        ebs.quote("USD/JPY", {"A": ("150.2", "150.1"), "B": ("149.95", "150.05")})
        await page.open(f"http://{ebs.address}/")
        await page.click("#troubles .actions")
        await page.click("#menu [name=resubscribe]")
        await page.shows("#order h2", "Resubscribe ebs?")
        warning = "This affects the whole feed, and not only ebs:A. It carries ebs:A, ebs:B."
        await page.shows("#order .warn", warning)
        effect, _ = await page.texts("#order .effect p")
        assert "prices for USD/JPY, in every tenor, are withdrawn" in effect
        assert "V" not in [each.type for each in await ebs.peer.drained()]

        await page.click(CONFIRM)
        assert await take_request(ebs) == "USD/JPY"
        await page.shows(".tile:has(.price) strong", "EUR/USD")
        ebs.quote("USD/JPY", {"A": ("149.9", "150.1")})
        await page.shows(".tile .bid .price", "1.09990", "149.900")


async def test_a_feed_is_reconnected_from_its_row_and_a_refused_order_says_why(page):
    async with venue() as ebs:
        await page.open(f"http://{ebs.address}/")
        await page.click("#feeds .actions")
        await page.click("#menu [name=reconnect]")
        await page.shows("#order :is(h2, fieldset)", "Reconnect ebs?")
        await page.click(CONFIRM)
        await ebs.peer.hang_up_at_logout()
        await page.shows("#order h2")
        await page.shows(".tile .why", "feed down", "feed down")

        await page.click("#feeds .actions")
        await page.click("#menu [name=resubscribe]")
        await page.click(CONFIRM)
        await page.texts("#order .problem", lambda seen: "once it is up" in seen[0])
