"""Who may connect, and what each may see and do. Every endpoint asks here."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence
from functools import lru_cache

import msgspec

from aggregator.config.pricing import PoolSettings, pool_named
from aggregator.config.settings import ClientSettings
from book.instrument import Instrument
from book.spec import LpSet, ViewSpec, common_lps, covers, feeds_of
from feeds.runtime.reading import SettingError, key_path
from feeds.settings.link import read_secret

ANY_TENOR = "*"


class Entitlement(msgspec.Struct, frozen=True):
    """A pair in `instruments` with the tenor ANY_TENOR stands for all of its tenors.

    A client that is tied to a `pool` sees only those of its `lps` that are in `pool_lps`.
    """

    name: str
    instruments: frozenset[Instrument] | None = None
    lps: frozenset[str] | None = None
    sees_lp_names: bool = True
    operator: bool = False
    pool: str = ""
    pool_lps: LpSet = LpSet()

    @property
    def lp_set(self) -> LpSet:
        return _both(self.lps, self.pool_lps)

    @property
    def unrestricted(self) -> bool:
        """Only such a client is given a venue's words, which can be about any pair or LP."""
        return self.instruments is None and self.lp_set.is_all and self.sees_lp_names

    def but_for_pool(self) -> "Entitlement":
        """Return the part that stays the same when a reload changes what is in its pool."""
        return msgspec.structs.replace(self, pool_lps=LpSet())

    def may_see_feed(self, feed: str) -> bool:
        """Say whether it may be told of a feed by name."""
        return self.sees_lp_names and self.lp_set.has_some_of(feed)

    def may_see_lp(self, lp: str) -> bool:
        """Say whether it may be told of an LP by name."""
        return self.sees_lp_names and self.lp_set.has(lp)

    def may_switch(self, name: str) -> bool:
        """Say whether all of an LP's or a feed's prices are among those that it sees."""
        return self.lp_set.has(name) if ":" in name else self.lp_set.has_all_of(name)

    def may_see(self, instrument: Instrument) -> bool:
        return is_among(instrument, self.instruments)

    def narrow(self, spec: ViewSpec) -> ViewSpec:
        """Cut a view down to what this client may see, or raise PermissionError."""
        if (spec.lps is not None or spec.exclude) and not self.sees_lp_names:
            raise PermissionError("this client does not see LP names, so it cannot pick LPs")
        # What its pool excludes is not refused, so that it cannot be told from a misspelling.
        if spec.lps and (allowed := self.lp_set.lps) is not None:
            refused = [lp for lp in spec.lps - feeds_of(allowed) if not covers(allowed, lp)]
            if refused:
                raise PermissionError(f"this client may not see the LP {min(refused)[:80]!r}")
        anonymous = not (self.sees_lp_names or spec.aggregated)
        lps, hides = common_lps(spec.lps, self.lps), bool(self.pool) or self.lps is not None
        return msgspec.structs.replace(spec, lps=lps, anonymous=anonymous, hides_other_lps=hides)

    def pool_for(self, asked: str | None) -> str:
        """Return the pool of a request, if it has one, or raise PermissionError."""
        if asked and self.pool and asked != self.pool:
            raise PermissionError(f'this client is tied to the pool "{self.pool}"')
        if asked and not (self.pool or self.sees_lp_names):
            raise PermissionError("this client does not see LP names, so it cannot pick a pool")
        return asked or self.pool


def is_among(instrument: Instrument, allowed: frozenset[Instrument] | None) -> bool:
    if allowed is None:
        return True
    return instrument in allowed or Instrument(instrument.symbol, ANY_TENOR) in allowed


@lru_cache(maxsize=1024)
def _both(lps: frozenset[str] | None, pool: LpSet) -> LpSet:
    return LpSet(lps) & pool


ANYONE = Entitlement("anyone", operator=True)


class Access:
    """The configured clients. With none, everyone who can connect is ANYONE."""

    def __init__(
        self,
        clients: Sequence[ClientSettings] = (),
        pools: Mapping[str, PoolSettings] | None = None,
    ) -> None:
        self._pools = pools or {}
        self.is_open = not clients
        self._clients: list[tuple[bytes, str | None, Entitlement]] = []
        for client in clients:
            try:
                self._add(client)
            except SettingError as error:
                key = key_path(f'client "{client.name}"', error.key)
                raise SettingError(key, error.problem) from None

    def by_token(self, token: bytes | None) -> Entitlement | None:
        if self.is_open:
            return ANYONE
        return next((entitlement for _, entitlement in self._matching(token or b"")), None)

    def by_comp_id(self, comp_id: str, password: bytes) -> Entitlement | None:
        return next((each for theirs, each in self._matching(password) if theirs == comp_id), None)

    def _matching(self, secret: bytes) -> list[tuple[str | None, Entitlement]]:
        # Digests are all one length, and every one is compared, so timing tells nothing.
        offered = hashlib.sha256(secret).digest()
        return [
            (comp_id, entitlement)
            for digest, comp_id, entitlement in self._clients
            if hmac.compare_digest(digest, offered)
        ]

    def _add(self, client: ClientSettings) -> None:
        secret = read_secret("secret", client.secret_env, client.secret_file)
        if secret is None:
            raise SettingError("secret_env", "missing; add it, or secret_file")
        for _, comp_id, other in self._clients:
            if other.name == client.name or (comp_id and comp_id == client.comp_id):
                key = "name" if other.name == client.name else "comp_id"
                raise SettingError(key, "another client has it too; give each its own")
        secrets = {"secret_env" if client.secret_env else "secret_file": secret}
        if second := read_secret("next_secret", client.next_secret_env, client.next_secret_file):
            secrets["next_secret_env" if client.next_secret_env else "next_secret_file"] = second
        for key, each in secrets.items():
            if self._matching(each):
                raise SettingError(key, "another client has the same secret; give each its own")
        try:
            symbols = client.symbols
            instruments = None if symbols is None else frozenset(map(_granted, symbols))
        except ValueError as error:
            raise SettingError("symbols", str(error)) from None
        lps = None if client.lps is None else frozenset(client.lps)
        pool_lps = pool_named(client.pool, self._pools, "pool")
        entitlement = Entitlement(
            client.name,
            instruments,
            lps,
            client.see_lp_names,
            client.operator,
            client.pool or "",
            pool_lps,
        )
        for each in secrets.values():
            self._clients.append((hashlib.sha256(each).digest(), client.comp_id, entitlement))


def _granted(text: str) -> Instrument:
    instrument = Instrument.parse(text)
    return instrument if "@" in text else Instrument(instrument.symbol, ANY_TENOR)
