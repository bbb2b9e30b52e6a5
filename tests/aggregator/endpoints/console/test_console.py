"""The console as a whole, in a real browser: signing in, its link, and what it is served."""

import signal

import aiohttp

from tests.support.api import Api, clients, venue
from tests.support.certificates import Authority
from tests.support.daemon import DaemonProcess, config_tables, feed_table, subscriber
from tests.support.lp import ScriptedLp

MARKUP = "<img src=x onerror=alert(1)>"
EURO = '[data-pair="EUR/USD"]'
GREY = "getComputedStyle(document.querySelector('main')).filter"


async def test_prices_move_in_fx_style_and_every_panel_shows_them(page):
    both = {"books": ["sweepable", "single_ticket"]}
    async with venue(both) as ebs:
        await page.open(f"http://{ebs.address}/")
        await page.shows(f"{EURO} .bid .price > *", "1.09", "99", "0")
        await page.shows('[data-pair="USD/JPY"] .offer .price > *', "150.", "05", "0")

        ebs.quote("EUR/USD", {"A": ("1.08501", "1.08512"), "B": ("1.085", "1.08513")})
        await page.shows(f"{EURO} .bid .price > *", "1.08", "50", "1")
        await page.shows(f"{EURO} .spread", "1.1")
        await page.shows("#depth .price", "1.08513", "1.08512", "1.08501", "1.08500")
        await page.shows("#depth .lp", "ebs:B", "ebs:A", "ebs:A", "ebs:B")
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
        ours = f"http://{ebs.address}/", f"ws://{ebs.address}/"
        assert all(url.startswith(ours) for url in page.requested)


async def test_an_operator_signs_in_and_works_the_kill_switch_on_an_lp_named_in_markup(
    page, monkeypatch
):
    name = f"ebs:{MARKUP}"
    tables = clients(monkeypatch, desk={"operator": True}, viewer={})
    async with venue(client=tables) as ebs:
        ebs.quote("EUR/USD", {MARKUP: ("1.1", "1.1001"), "B": ("1.0998", "1.1002")})
        await page.open(f"http://{ebs.address}/")
        await page.type("#sign-in input", "wrong")
        await page.click("#sign-in button")
        await page.shows("#sign-in .problem", "No client has that token.")
        await page.type("#sign-in input", "desk-token")
        await page.click("#sign-in button")
        await page.shows("#depth .lp", "ebs:B", name, name, "ebs:B")

        await page.click(f'#scorecards [data-name="{name}"]')
        await page.shows("#order h2", f"Disable {name}?")
        await page.click('#order [value="pair"]')
        await page.click('#order [name="confirm"]')
        await page.shows("#depth .lp", "ebs:B", "ebs:B")
        await page.shows("#troubles :is(strong, .tag)", name, "disabled")
        (switch,) = (await Api(ebs.address, "desk-token").status())["disabled"]
        assert (switch["name"], switch["symbol"], switch["by"]) == (name, "EUR/USD", "desk")

        await page.click("#troubles .enable")
        await page.click('#order [name="confirm"]')
        await page.shows("#depth .lp", "ebs:B", name, name, "ebs:B")

        ebs.quote("EUR/USD", {MARKUP: ("1.2", "1.1"), "B": ("1.0998", "1.1002")})
        await page.shows("#troubles .current :is(.lp, .tag)", name, "self crossed")
        await page.click("#troubles .actions")
        await page.shows("#menu b", "ebs", "ebs", name)
        await page.click("#menu [name=reconnect]")
        await page.texts("#order .warn", lambda seen: seen and name in seen[0])
        await page.press("Escape")
        assert await page.value("document.querySelectorAll('img:not(h1 img)').length") == 0

        await page.click("#sign-out")
        await page.type("#sign-in input", "viewer-token")
        await page.click("#sign-in button")
        await page.shows("#feeds strong", "ebs")
        await page.shows("#troubles .tag", "self crossed")
        await page.shows("#health :is(.actions, .disable, .enable)")


async def test_the_page_greys_out_while_the_daemon_is_frozen_or_gone(page, tmp_path):
    async with (
        ScriptedLp() as lp,
        DaemonProcess(tmp_path / "fxagg.toml", config_tables(feed_table(lp.address))) as running,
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


async def test_a_token_pasted_with_spaces_signs_in_over_tls(page, tmp_path, monkeypatch):
    server = {"tls_cert": Authority(tmp_path).issue("127.0.0.1")}
    async with venue(server=server, client=clients(monkeypatch, desk={"operator": True})) as ebs:
        # The browser does not know the test's own CA.
        await page.call("Security.setIgnoreCertificateErrors", ignore=True)
        await page.open(f"https://{ebs.address}/")
        await page.type("#sign-in input", " desk-token ")
        await page.press("Enter")
        await page.shows("#link", "Live")
        await page.shows(f"{EURO} .price", "1.09990", "1.10010")

        await page.click('#scorecards [data-name="ebs:A"]')
        await page.click('#order [name="confirm"]')
        await page.shows(f"{EURO} .price", "1.09980", "1.10020")
        assert {url.partition("://")[0] for url in page.requested} == {"https", "wss"}


async def test_escape_does_not_dismiss_the_sign_in(page, monkeypatch):
    async with venue(client=clients(monkeypatch, desk={})) as ebs:
        await page.open(f"http://{ebs.address}/")
        for _ in range(3):
            await page.shows("#sign-in h2", "Sign in")
            await page.press("Escape")
        await page.type("#sign-in input", "desk-token")
        await page.press("Escape")
        await page.press("Escape")
        await page.click("#sign-in button")
        await page.shows("#link", "Live")
        await page.shows("#sign-in h2")


async def test_a_refused_link_is_shown_with_the_daemons_reason(page):
    async with (
        venue(server={"max_connections": 1}) as ebs,
        subscriber(ebs.node.addresses["tcp"]) as other,
    ):
        await other.subscribe()
        await page.open(f"http://{ebs.address}/")
        await page.texts("#lost", lambda seen: seen and "raise server.max_connections" in seen[0])


async def test_troubles_grey_out_while_the_status_cannot_be_had(page):
    grey = "getComputedStyle(document.querySelector('#health')).filter"
    async with venue() as ebs:
        await page.open(f"http://{ebs.address}/")
        await page.shows("#link", "Live")
        assert await page.value(grey) == "none"
        await page.call("Network.setBlockedURLs", urls=["*/api/status*"])
        await page.texts("#no-status")
        assert await page.value(grey) == "grayscale(1)"


async def test_only_the_consoles_own_files_are_served_and_under_a_strict_policy():
    async with venue() as ebs:
        async with aiohttp.request("GET", f"http://{ebs.address}/") as response:
            policy = response.headers["Content-Security-Policy"]
        for path in ("files.py", "..%2Ffiles.py", "missing.js"):
            assert (await ebs.api.request("GET", f"/console/{path}"))[0] == 404
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
