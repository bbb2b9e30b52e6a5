"""The `[server]` and `[[client]]` tables."""

from typing import Annotated

import msgspec

from feeds.runtime.reading import Count, FixText, Name, Positive


class ServerSettings(msgspec.Struct, frozen=True, kw_only=True):
    tcp: FixText = "127.0.0.1:9870"
    http: FixText = "127.0.0.1:9871"
    fix: FixText | None = None
    comp_id: FixText = "FXAGG"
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


class ClientSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Without `symbols`, `lps` or `pool`, a client sees them all."""

    name: Name
    comp_id: FixText | None = None
    secret_env: FixText | None = None
    secret_file: FixText | None = None
    symbols: tuple[FixText, ...] | None = None
    lps: tuple[FixText, ...] | None = None
    pool: Name | None = None
    see_lp_names: bool = True
    operator: bool = False
