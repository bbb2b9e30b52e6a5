"""Runs `quickfix_peer.cpp`, which is real QuickFIX with validation on."""

import asyncio
import contextlib
import subprocess

from tests.support import needs
from tests.support.lp import PATIENCE_S

ALWAYS = {"StartTime": "00:00:00", "EndTime": "00:00:00", "ResetOnLogon": "Y"}
STRICT = {"UseDataDictionary": "Y", "ValidateUserDefinedFields": "Y", "AllowUnknownMsgFields": "N"}
SIDES = "267:269=0 267:269=1"


class QuickFix:
    def __init__(self, process):
        self._process = process

    def do(self, command):
        self._process.stdin.write(f"{command}\n".encode())

    async def until(self, *parts):
        """Return the first line with all of these. No message may be found invalid on the way."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                line = (await self._process.stdout.readline()).decode()
                assert line and not line.startswith("invalid"), line
                if all(part in line for part in parts):
                    return line

    async def request_id(self):
        return (await self.until("|35=V|", "|263=1|")).partition("|262=")[2].partition("|")[0]


@contextlib.asynccontextmanager
async def quickfix(program, role, folder, **settings):
    path = folder / "quickfix.cfg"
    lines = (f"{key}={value}\n" for key, value in (ALWAYS | STRICT | settings).items())
    path.write_text("[DEFAULT]\n" + "".join(lines) + "[SESSION]\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = await asyncio.create_subprocess_exec(program, role, path, **pipes)
    try:
        yield QuickFix(process)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def random_rows(rng):
    return [
        f"{side} {base}{rng.randrange(1, 6)} {rng.randrange(1, 4)}000000 {rng.choice('ABC')}"
        for side, base in (("b", "1.0850"), ("o", "1.0851"))
        for _ in range(rng.choice([0, 1, 4, 7]))
    ]


def stock_settings(version):
    dictionaries = needs.shared("quickfix/dictionaries")
    dictionary = dictionaries / f"FIX{version.replace('.', '')}.xml"
    if version != "5.0SP2":
        return {"BeginString": f"FIX.{version}", "DataDictionary": dictionary}
    return {
        "BeginString": "FIXT.1.1",
        "DefaultApplVerID": "FIX.5.0SP2",
        "TransportDataDictionary": dictionaries / "FIXT11.xml",
        "AppDataDictionary": dictionary,
    }


def initiator_settings(desk, sender, password):
    host, port = desk.node.addresses["fix"].split(":")
    return {
        "ConnectionType": "initiator",
        "SocketConnectHost": host,
        "SocketConnectPort": port,
        "SenderCompID": sender,
        "TargetCompID": "FXAGG",
        "Password": password,
        "HeartBtInt": 30,
    }
