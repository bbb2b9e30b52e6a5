"""Headless Chromium, driven over its DevTools socket. A benchmark uses it too, without pytest."""

import asyncio
import base64
import contextlib
import json
import os
import signal
import subprocess
import time
from itertools import count

import aiohttp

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
PATIENCE_S = 30
KEY_CODES = {"Enter": 13, "Escape": 27}


class Page:
    """`problems` has uncaught errors, alerts and breaches of the page's policy.

    `requested` has the URLs that the page asked for, WebSockets included.
    """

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
        elif method == "Network.webSocketCreated":
            self.requested.append(params["url"])

    async def open(self, url, width=1366, height=768, scale=1):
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

    async def until(self, script, condition=bool):
        """Return the first value of a script that meets a condition."""
        deadline = time.monotonic() + PATIENCE_S
        while not condition(value := await self.value(script)):
            assert time.monotonic() < deadline, f"gave up on {script}; last saw {value}"
            await asyncio.sleep(0.03)
        return value

    async def each(self, selector, expression, condition=bool):
        """Wait until an expression of `each` visible element that matches meets a condition."""
        return await self.until(f"{_visible(selector)}.map((each) => {expression})", condition)

    async def texts(self, selector, condition=bool):
        return await self.each(selector, "each.textContent.trim()", condition)

    async def shows(self, selector, *texts):
        await self.texts(selector, lambda seen: seen == list(texts))

    async def hover(self, selector):
        """Move the mouse to the middle of the first element that matches, and say where that is."""
        x, y = await self.until(f"""{_visible(selector)}.slice(0, 1).flatMap((each) => {{
            each.scrollIntoView({{block: "nearest"}});
            const box = each.getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2];
        }})""")
        await self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
        return x, y

    async def click(self, selector):
        """Click with the mouse, so an element that is covered or off the page is not hit."""
        x, y = await self.hover(selector)
        for kind in ("mousePressed", "mouseReleased"):
            await self.call(
                "Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1
            )

    async def type(self, selector, text):
        await self.click(selector)
        await self.value("document.activeElement.select()")
        await self.call("Input.insertText", text=text)

    async def press(self, key):
        details = {"key": key, "windowsVirtualKeyCode": KEY_CODES[key]}
        text = "\r" if key == "Enter" else ""
        await self.call("Input.dispatchKeyEvent", type="keyDown", text=text, **details)
        await self.call("Input.dispatchKeyEvent", type="keyUp", **details)

    async def screenshot(self):
        return base64.b64decode((await self.call("Page.captureScreenshot"))["data"])


def _visible(selector):
    found = f"[...document.querySelectorAll({json.dumps(selector)})]"
    return f"{found}.filter((each) => each.checkVisibility())"


@contextlib.contextmanager
def chromium(program, profile):
    """Run the browser, and yield the URL of its DevTools. `profile` is an empty folder."""
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    process = subprocess.Popen(
        [program, *FLAGS, *sandbox, f"--user-data-dir={profile}", "about:blank"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        file, deadline = profile / "DevToolsActivePort", time.monotonic() + START_PATIENCE_S
        while not file.exists() or len(lines := file.read_text().splitlines()) < 2:
            assert process.poll() is None, "Chromium exited"
            assert time.monotonic() < deadline, "Chromium did not start"
            time.sleep(0.05)
        yield f"http://127.0.0.1:{lines[0]}"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.asynccontextmanager
async def tab(devtools):
    """Yield a blank page. A new tab has its own session storage, and so no token."""
    async with aiohttp.ClientSession(devtools, raise_for_status=True) as session:
        async with session.put("/json/new") as response:
            target = await response.json()
        try:
            async with session.ws_connect(f"/devtools/page/{target['id']}", max_msg_size=0) as ws:
                page = Page(ws)
                yield page
                await page.value("0")  # reads the events that are still on their way
                assert not page.problems
        finally:
            (await session.get(f"/json/close/{target['id']}")).release()
