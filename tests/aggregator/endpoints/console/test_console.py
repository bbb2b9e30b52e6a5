"""The console, in a real browser."""

import signal

import aiohttp

from tests.support.api import Api, clients, venue
from tests.support.browser import chromium
from tests.support.daemon import DaemonProcess, config_tables, feed_table
from tests.support.lp import ScriptedLp

MARKUP = "<img src=x onerror=alert(1)>"
EURO = '[data-pair="EUR/USD"]'
GREY = "getComputedStyle(document.querySelector('main')).filter"


async def test_prices_move_in_fx_style_and_every_panel_shows_them(tmp_path):
    both = {"books": ["sweepable", "single_ticket"]}
    async with venue(both) as ebs, chromium(tmp_path) as page:
        await page.open(f"http://{ebs.address}/")
        await page.shows(f"{EURO} .bid .price > *", "1.09", "99", "0")
        await page.shows('[data-pair="USD/JPY"] .offer .price > *', "150.", "05", "0")

        ebs.quote("EUR/USD", {"A": ("1.08501", "1.08512"), "B": ("1.085", "1.08513")})
        await page.shows(f"{EURO} .bid .price > *", "1.08", "50", "1")
        await page.shows(f"{EURO} .spread", "1.1")
        await page.shows("#depth .price", "1.08513", "1.08512", "1.08501", "1.08500")
        await page.shows("#depth .stack span", "ebs:B", "ebs:A", "ebs:A", "ebs:B")
        colours = await page.value(
            "[...document.querySelectorAll('#depth .stack span')]"
            ".map((each) => getComputedStyle(each).backgroundColor)"
        )
        assert colours[0] == colours[3] != colours[1] == colours[2]

        ebs.quote("EUR/USD", {"A": ("1.0848", "1.0853"), "B": ("1.0849", "1.0854")}, tickets=True)
        await page.shows("#tickets td", "1m", "ebs:B", "1.08490", "4.0", "1.08530", "ebs:A")

        # The averages for 2m end in half a tenth, which goes against the taker. 3m cannot be had.
        await page.type("#amounts", "2m 3m")
        await page.shows("#bands :is(.bid, .offer)", "1.08500", "1.08513", "\u2013", "\u2013")

        await page.click('[data-pair="USD/JPY"]')
        await page.shows("#depth .price", "150.100", "150.050", "149.950", "149.900")
        assert page.requested
        assert all(url.startswith(f"http://{ebs.address}/") for url in page.requested)


async def test_an_operator_signs_in_and_works_the_kill_switch_on_an_lp_named_in_markup(
    tmp_path, monkeypatch
):
    name = f"ebs:{MARKUP}"
    tables = clients(monkeypatch, desk={"operator": True}, viewer={})
    async with venue(client=tables) as ebs, chromium(tmp_path) as page:
        ebs.quote("EUR/USD", {MARKUP: ("1.1", "1.1001"), "B": ("1.0998", "1.1002")})
        await page.open(f"http://{ebs.address}/")
        await page.type("#sign-in input", "wrong")
        await page.click("#sign-in button")
        await page.shows("#sign-in .problem", "No client has that token.")
        await page.type("#sign-in input", "desk-token")
        await page.click("#sign-in button")
        await page.shows("#depth .stack span", "ebs:B", name, name, "ebs:B")

        await page.click(f'#scorecards [data-name="{name}"]')
        await page.shows("#switch h2", f"Disable {name}?")
        await page.click('#switch [value="pair"]')
        await page.click('#switch [name="confirm"]')
        await page.shows("#depth .stack span", "ebs:B", "ebs:B")
        await page.shows("#troubles :is(strong, .tag)", name, "disabled")
        (switch,) = (await Api(ebs.address, "desk-token").status())["disabled"]
        assert (switch["name"], switch["symbol"], switch["by"]) == (name, "EUR/USD", "desk")

        await page.click("#troubles button")
        await page.click('#switch [name="confirm"]')
        await page.shows("#depth .stack span", "ebs:B", name, name, "ebs:B")

        ebs.quote("EUR/USD", {MARKUP: ("1.2", "1.1")})
        await page.shows("#troubles :is(.lp, .tag)", name, "self crossed")
        assert await page.value("document.querySelectorAll('main img, dialog img').length") == 0

        await page.click("#sign-out")
        await page.type("#sign-in input", "viewer-token")
        await page.click("#sign-in button")
        await page.shows("#feeds :is(strong, button)", "ebs")


async def test_the_page_greys_out_while_the_daemon_is_frozen_or_gone(tmp_path):
    async with (
        ScriptedLp() as lp,
        DaemonProcess(tmp_path / "fxagg.toml", config_tables(feed_table(lp.address))) as running,
        chromium(tmp_path / "profile") as page,
    ):
        await page.open(f"http://{running.addresses['http']}/")
        await page.shows("#link", "Live")
        assert await page.value(GREY) == "none"

        running.process.send_signal(signal.SIGSTOP)
        await page.texts("#lost")
        assert await page.value(GREY) == "grayscale(1)"

        running.process.send_signal(signal.SIGCONT)
        await page.shows("#link", "Live")
        await page.shows("#lost")

        running.process.kill()
        await page.shows("#link", "Link down")
        assert await page.value(GREY) == "grayscale(1)"


async def test_only_the_consoles_own_files_are_served_and_under_a_strict_policy():
    async with venue() as ebs:
        async with aiohttp.request("GET", f"http://{ebs.address}/") as response:
            policy = response.headers["Content-Security-Policy"]
        for path in ("files.py", "..%2Ffiles.py", "missing.js"):
            assert (await ebs.api.request("GET", f"/console/{path}"))[0] == 404
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
