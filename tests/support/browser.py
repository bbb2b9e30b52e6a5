"""Headless Chromium, driven over its DevTools socket."""

import asyncio
import base64
import contextlib
import json
import os
import signal
from itertools import count

import aiohttp

from tests.support.api import until
from tests.support.needs import program

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-port=0",
)
START_PATIENCE_S = 60


class Page:
    """`problems` has uncaught errors, alerts and breaches of the page's policy."""

    def __init__(self, socket):
        self.problems = []
        self.requested = []
        self._socket = socket
        self._ids = count(1)

    async def call(self, method, **params):
        number = next(self._ids)
        await self._socket.send_json({"id": number, "method": method, "params": params})
        while (message := await self._socket.receive_json()).get("id") != number:
            await self._on_event(message.get("method"), message.get("params"))
        assert "error" not in message, message
        return message["result"]

    async def _on_event(self, method, params):
        if method == "Page.javascriptDialogOpening":
            dismiss = {"method": "Page.handleJavaScriptDialog", "params": {"accept": False}}
            await self._socket.send_json({"id": 0} | dismiss)
        if method in ("Runtime.exceptionThrown", "Page.javascriptDialogOpening") or (
            method == "Log.entryAdded" and params["entry"]["source"] == "security"
        ):
            self.problems.append(params)
        elif method == "Network.requestWillBeSent":
            self.requested.append(params["request"]["url"])

    async def open(self, url, width=1440, height=900, scale=1):
        for domain in ("Runtime", "Page", "Log", "Network"):
            await self.call(f"{domain}.enable")
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **size)
        await self.call("Page.navigate", url=url)

    async def value(self, script):
        options = {"returnByValue": True, "awaitPromise": True}
        answer = await self.call("Runtime.evaluate", expression=script, **options)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    async def texts(self, selector, condition=bool):
        """Wait until the texts of the visible elements that match meet a condition."""
        script = f"{_visible(selector)}.map((each) => each.textContent.trim())"
        return await until(lambda: self.value(script), condition)

    async def shows(self, selector, *texts):
        await self.texts(selector, lambda seen: seen == list(texts))

    async def click(self, selector):
        """Click with the mouse, so an element that is covered or off the page is not hit."""
        script = f"""{_visible(selector)}.slice(0, 1).flatMap((each) => {{
            each.scrollIntoView({{block: "nearest"}});
            const box = each.getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2];
        }})"""
        x, y = await until(lambda: self.value(script), bool)
        for kind in ("mousePressed", "mouseReleased"):
            await self.call(
                "Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1
            )

    async def type(self, selector, text):
        await self.click(selector)
        await self.value("document.activeElement.select()")
        await self.call("Input.insertText", text=text)

    async def screenshot(self):
        return base64.b64decode((await self.call("Page.captureScreenshot"))["data"])


def _visible(selector):
    found = f"[...document.querySelectorAll({json.dumps(selector)})]"
    return f"{found}.filter((each) => each.checkVisibility())"


@contextlib.asynccontextmanager
async def chromium(profile):
    """Yield a blank page. `profile` is an empty folder."""
    process = await asyncio.create_subprocess_exec(
        program("chromium"),
        *FLAGS,
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        f"--user-data-dir={profile}",
        "about:blank",
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        async with aiohttp.ClientSession() as session:
            async with asyncio.timeout(START_PATIENCE_S):
                while not (url := await _page_socket(session, profile)):
                    assert process.returncode is None, "Chromium exited"
                    await asyncio.sleep(0.05)
            async with session.ws_connect(url, max_msg_size=0) as socket:
                page = Page(socket)
                yield page
                assert not page.problems
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()


async def _page_socket(session, profile):
    file = profile / "DevToolsActivePort"
    if not file.exists() or len(lines := file.read_text().splitlines()) < 2:
        return None
    async with session.get(f"http://127.0.0.1:{lines[0]}/json") as response:
        pages = [each for each in await response.json() if each["type"] == "page"]
    return pages[0]["webSocketDebuggerUrl"] if pages else None
