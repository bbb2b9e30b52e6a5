"""The `[server]` and `[[client]]` tables."""

from typing import Annotated, Literal

import msgspec

from feeds.runtime.reading import Count, FixText, Name, Positive

FixDialect = Literal["ebs", "standard", "standard-base"]


class ServerSettings(msgspec.Struct, frozen=True, kw_only=True):
    tcp: FixText | tuple[FixText, ...] = "127.0.0.1:9870"
    http: FixText = "127.0.0.1:9871"
    fix: FixText | None = None
    comp_id: FixText = "FXAGG"
    fix_dialect: FixDialect = "ebs"
    state_dir: FixText | None = None

    tls_cert: FixText | None = None
    tls_key: FixText | None = None

    allowed_origins: tuple[FixText, ...] = ()
    allowed_hosts: tuple[FixText, ...] = ()

    max_request_bytes: Positive = 64 * 1024
    max_connections: Positive = 1000
    max_subscriptions: Positive = 10_000
    max_amounts: Positive = 32
    client_cpu_percent: Annotated[int, msgspec.Meta(ge=1, le=100)] = 25
    stall_timeout_ms: Positive = 10_000
    hello_timeout_ms: Positive = 10_000

    busy_poll: bool = False
    cpu: Count | None = None

    def addresses(self, key: str) -> tuple[str, ...]:
        """Return where the listener `tcp`, `http` or `fix` is to listen."""
        named: str | tuple[str, ...] | None = getattr(self, key)
        return (named,) if isinstance(named, str) else named or ()


class ClientSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Without `symbols`, `lps` or `pool`, a client sees them all.

    The next secret is as good as the first, so that a client can change over with no outage.
    """

    name: Name
    comp_id: FixText | None = None
    fix_dialect: FixDialect | None = None
    secret_env: FixText | None = None
    secret_file: FixText | None = None
    next_secret_env: FixText | None = None
    next_secret_file: FixText | None = None
    symbols: tuple[FixText, ...] | None = None
    lps: tuple[FixText, ...] | None = None
    pool: Name | None = None
    see_lp_names: bool = True
    operator: bool = False
