"""Keeps a feed connected: schedule, backup hosts, deadlines and backoff."""

import asyncio
import contextlib
import random
import ssl

from book.records import SECOND
from feeds.feed import Feed
from feeds.runtime import clock
from feeds.runtime.address import host_and_port
from feeds.runtime.backoff import backoff
from feeds.runtime.reading import SettingError
from feeds.settings.schedule import Period, Schedule, current_period
from feeds.transport.connection import Connection
from feeds.transport.read_scheduler import ReadScheduler
from feeds.transport.sequence_store import SequenceStore

STABLE_AFTER_NS = 10 * SECOND
LOGOUT_WAIT_S = 2.5
MAX_REFUSED_DOUBLINGS = 3


class Connector:
    """Runs from `start` to `stop`. A feed whose numbers carry on needs a `store` for them."""

    def __init__(self, feed: Feed, rota: ReadScheduler, store: SequenceStore | None = None) -> None:
        self.feed = feed
        self.address = ""
        self._link = feed.settings.link
        self._schedule = Schedule.parse(self._link.schedule, self._link.timezone)
        self._scheduler = rota
        self._store = store
        self._connection: Connection | None = None
        self._task: asyncio.Task[None] | None = None
        self._tried_password: bytes | None = None
        self._refusals = 0
        self._start_afresh = False
        self._reconnect_wanted = asyncio.Event()

    def start(self) -> None:
        self._task = asyncio.create_task(self._run(), name=f"feed {self.feed.name}")

    def tick(self) -> None:
        """Have the feed look at its settings and subscriptions now."""
        if self._connection:
            self._connection.tick()

    def reconnect(self, reason: str) -> None:
        """Withdraw the feed's prices and log out, or else end the wait for the next attempt."""
        self._reconnect_wanted.set()
        if self._connection:
            self._connection.log_out(reason)

    async def stop(self, reason: str = "shutting down") -> None:
        """Withdraw the feed's prices, log out, and stop."""
        if connection := self._connection:
            connection.log_out(reason)
        if self._task:
            self._task.cancel(reason)
            await asyncio.wait([self._task])
            self.feed.set_state("down", reason, clock.now())

    async def _run(self) -> None:
        failures = host = 0
        while True:
            period = await self._wait_for_opening()
            self.address = self._link.connect[host % len(self._link.connect)]
            logons, started = self.feed.counts["logons"], clock.now()
            try:
                await self._attempt(period)
            except Exception:
                self.feed.log.exception("internal error")
                self.feed.set_state("down", "an internal error; see the log", clock.now())
            if clock.now().wall >= period.closes:
                failures = host = 0
                continue
            # Only a Logon reply is success: a tunnel accepts connections to a dead host.
            logged_on = self.feed.counts["logons"] > logons
            stable = logged_on and clock.now().mono - started.mono >= STABLE_AFTER_NS
            # An operator's order is no failure, though the LP still needs a moment to let go.
            stable |= logged_on and self._reconnect_wanted.is_set()
            failures = 0 if stable else failures + 1
            host = 0 if stable else host + 1
            if self.feed.password_refused:
                self._refusals += 1
            elif logged_on:
                self._refusals = 0
            await self._back_off(failures, period)

    async def _wait_for_opening(self) -> Period:
        while (period := current_period(self._schedule, clock.now().wall)).opens > clock.now().wall:
            self._show_closed()
            await asyncio.sleep(min((period.opens - clock.now().wall) / SECOND + 0.001, 1))
        return period

    def _show_closed(self) -> None:
        if self.feed.state != "closed":
            self.feed.log.info("closed by its schedule")
            self.feed.set_state("closed", "outside its schedule", clock.now())

    async def _attempt(self, period: Period) -> None:
        feed = self.feed
        feed.set_state("connecting", feed.reason, clock.now())
        feed.password_refused = False
        connection = Connection(feed, self._scheduler)
        try:
            # Loading the system's CAs takes tens of milliseconds, which other feeds would feel.
            password, tls = await asyncio.to_thread(self._read_credentials)
            resume = await self._store.resume(period) if self._store else None
            await self._connect(connection, tls)
        except (OSError, SettingError, UnicodeError) as error:
            why = str(error) or "the peer closed the connection"
            why += _tls_advice(error) if self._link.tls else ""
            feed.set_state("down", f"cannot connect to {self.address}: {why}", clock.now())
            return
        self._connection, self._tried_password = connection, password
        self._reconnect_wanted.clear()
        logons = feed.counts["logons"]
        try:
            connection.start(password, None if self._start_afresh else resume)
            await self._attend(connection, period, logons)
        finally:
            try:
                await _wait(connection.ended, LOGOUT_WAIT_S)
            finally:
                connection.abort("disconnected")
                self._connection = None
                self._save_numbers(period, logons)

    def _read_credentials(self) -> tuple[bytes | None, ssl.SSLContext | None]:
        return self._link.password(), self._link.tls_context()

    async def _connect(self, connection: Connection, tls: ssl.SSLContext | None) -> None:
        host, port = host_and_port(self.address)
        name = (self._link.tls_server_name or host) if tls else None
        try:
            async with asyncio.timeout(self._link.connect_timeout_ms / 1000):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection, host, port, ssl=tls, server_hostname=name
                )
        except TimeoutError:
            raise TimeoutError("no answer within connect_timeout_ms") from None
        if connection.ended.is_set():
            # No Logon has gone, so this hang-up must not pass for a refusal.
            raise ConnectionAbortedError

    async def _attend(self, connection: Connection, period: Period, logons: int) -> None:
        # Woken each second, since the wall clock that the schedule goes by can step.
        while not connection.ended.is_set() and (left := period.closes - clock.now().wall) > 0:
            if self._store and self.feed.session and self.feed.counts["logons"] > logons:
                self._store.keep_ahead(self.feed.session, period)
            await _wait(connection.ended, min(left / SECOND + 0.001, 1))
        connection.log_out("end of the scheduled session")

    def _save_numbers(self, period: Period, logons: int) -> None:
        session = self.feed.session
        if not self._store or not session:
            return
        # A reset that was turned down leaves the old numbers in force.
        reset_refused = self._start_afresh and self.feed.counts["logons"] == logons
        if not reset_refused:
            self._store.save(session, period)
        self._start_afresh = session.numbers_disputed and not reset_refused
        if self._start_afresh:
            self.feed.log.warning("the sequence numbers are in dispute; will ask to reset them")

    async def _back_off(self, failures: int, period: Period) -> None:
        link = self._link
        # Backups are tried in quick turn, and the wait grows with each round of them all.
        rounds = max(failures - 1, 0) // len(link.connect)
        shortest = link.reconnect_min_ms / 1000
        wait = max(backoff(shortest, rounds, link.reconnect_max_ms / 1000), shortest)
        wait *= random.uniform(1, 1.25)
        if self.feed.password_refused:
            longest = link.refused_backoff_s << MAX_REFUSED_DOUBLINGS
            wait = max(wait, backoff(link.refused_backoff_s, self._refusals - 1, longest))
        elif self._reconnect_wanted.is_set():
            wait = shortest
        self._reconnect_wanted.clear()
        self.feed.log.warning("%s; next try in %.1f s", self.feed.reason, wait)
        loop = asyncio.get_running_loop()
        until = loop.time() + wait
        while (left := until - loop.time()) > 0 and not await self._password_was_mended():
            wall_ns = clock.now().wall
            if wall_ns >= period.closes and current_period(self._schedule, wall_ns).opens > wall_ns:
                self._show_closed()
            await _wait(self._reconnect_wanted, min(left + 0.001, 1))
            if self._reconnect_wanted.is_set():
                self._reconnect_wanted.clear()
                return

    async def _password_was_mended(self) -> bool:
        if not self.feed.password_refused:
            return False
        try:
            return await asyncio.to_thread(self._link.password) != self._tried_password
        except SettingError:
            return False


def _tls_advice(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "; see tls_ca and tls_server_name"
    # A server that shares no cipher with us may hang up without an alert.
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "; see tls, tls_ciphers and tls_cert"
    return ""


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
