"""Keeps a feed connected: schedule, backup hosts, deadlines and backoff."""

import asyncio
import contextlib
import random

from book.records import SECOND
from feeds import clock
from feeds.connection import Connection, Publish
from feeds.feed import Feed
from feeds.schedule import Period, Schedule, current_period
from feeds.sequence_store import SequenceStore
from feeds.settings.link import host_and_port
from feeds.settings.reading import SettingError

STABLE_AFTER_NS = 10 * SECOND
LOGOUT_WAIT_S = 2.5


class Connector:
    """Runs from `start` to `stop`. A feed whose numbers carry on needs a `store` for them."""

    def __init__(self, feed: Feed, publish: Publish, store: SequenceStore | None = None) -> None:
        self.feed = feed
        self.address = ""
        self._link = feed.settings.link
        self._schedule = Schedule.parse(self._link.schedule, self._link.timezone)
        self._publish = publish
        self._store = store
        self._connection: Connection | None = None
        self._task: asyncio.Task[None] | None = None
        self._refused_password: bytes | None = None

    def start(self) -> None:
        self._task = asyncio.create_task(self._run(), name=f"feed {self.feed.name}")

    def tick(self) -> None:
        """Have the feed look at its settings and subscriptions now."""
        if self._connection:
            self._connection.tick()

    async def stop(self, reason: str = "shutting down") -> None:
        """Withdraw the feed's prices, log out, and stop."""
        if connection := self._connection:
            connection.log_out(reason)
        if self._task:
            self._task.cancel(reason)
            with contextlib.suppress(asyncio.CancelledError):
                await self._task

    async def _run(self) -> None:
        failures = host = 0
        while True:
            period = await self._wait_for_opening()
            self.address = self._link.connect[host % len(self._link.connect)]
            logons, started = self.feed.counts["logons"], clock.now()
            await self._attempt(period)
            if clock.now().wall >= period.closes:
                failures = host = 0
                continue
            # Only a Logon reply is success: a tunnel accepts connections to a dead host.
            logged_on = self.feed.counts["logons"] > logons
            stable = logged_on and clock.now().mono - started.mono >= STABLE_AFTER_NS
            failures = 0 if stable else failures + 1
            host = 0 if stable else host + 1
            await self._back_off(failures)

    async def _wait_for_opening(self) -> Period:
        while (period := current_period(self._schedule, clock.now().wall)).opens > clock.now().wall:
            if self.feed.state != "closed":
                self.feed.log.info("closed by its schedule")
                self.feed.set_state("closed", "outside its schedule", clock.now())
            await asyncio.sleep(min((period.opens - clock.now().wall) / SECOND + 0.001, 1))
        return period

    async def _attempt(self, period: Period) -> None:
        feed, link = self.feed, self._link
        feed.set_state("connecting", feed.reason, clock.now())
        feed.password_refused = False
        connection = Connection(feed, self._publish)
        try:
            password, tls = link.password(), link.tls_context()
            host, port = host_and_port(self.address)
            resume = self._store.resume(period) if self._store else None
            async with asyncio.timeout(link.connect_timeout_ms / 1000):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection,
                    host,
                    port,
                    ssl=tls,
                    server_hostname=(link.tls_server_name or host) if tls else None,
                )
        except (OSError, SettingError, UnicodeError) as error:
            why = str(error) or "no answer within connect_timeout_ms"
            feed.set_state("down", f"cannot connect to {self.address}: {why}", clock.now())
            return
        self._connection, self._refused_password = connection, password
        try:
            connection.start(password, resume)
            await self._attend(connection, period)
        finally:
            await self._hang_up(connection, period)

    async def _attend(self, connection: Connection, period: Period) -> None:
        # Woken each second, since the wall clock that the schedule goes by can step.
        while not connection.ended.is_set() and (left := period.closes - clock.now().wall) > 0:
            if self._store and self.feed.session:
                self._store.keep_ahead(self.feed.session, period)
            await _wait(connection.ended, min(left / SECOND + 0.001, 1))
        connection.log_out("end of the scheduled session")

    async def _hang_up(self, connection: Connection, period: Period) -> None:
        try:
            await _wait(connection.ended, LOGOUT_WAIT_S)
        finally:
            connection.abort("disconnected")
            self._connection = None
            if self._store and self.feed.session:
                self._store.save(self.feed.session, period)

    async def _back_off(self, failures: int) -> None:
        link = self._link
        # Backups are tried in quick turn, and the wait grows with each round of them all.
        rounds = min(max(failures - 1, 0) // len(link.connect), 20)
        shortest = link.reconnect_min_ms / 1000
        wait = max(min(shortest * 2**rounds, link.reconnect_max_ms / 1000), shortest)
        wait *= random.uniform(1, 1.25)
        if self.feed.password_refused:
            wait = max(wait, link.refused_backoff_s)
        self.feed.log.warning("%s; next try in %.1f s", self.feed.reason, wait)
        loop = asyncio.get_running_loop()
        until = loop.time() + wait
        while (left := until - loop.time()) > 0 and not self._password_was_mended():
            await asyncio.sleep(min(left + 0.001, 1))

    def _password_was_mended(self) -> bool:
        try:
            return self.feed.password_refused and self._link.password() != self._refused_password
        except SettingError:
            return False


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
