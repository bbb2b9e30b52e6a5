"""When the certificates that a config names expire."""

import contextlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from aggregator.config.config import Config


class Expiry(NamedTuple):
    """`key` is the setting that names the file, and `feed` is empty unless it is a feed's."""

    key: str
    feed: str
    unix_s: int


def certificate_expiries(config: Config) -> list[Expiry]:
    """Read the files, which can take a while. One that holds no readable date is left out."""
    dates = cache(_dates)
    # A chain is no good once any of it has expired, but a bundle of CAs only once all have.
    return [
        Expiry(key, feed, (max if key.endswith("tls_ca") else min)(dates(path)))
        for key, feed, path in _files(config)
        if path and dates(path)
    ]


def _files(config: Config) -> Iterator[tuple[str, str, str | None]]:
    yield "server.tls_cert", "", config.server.tls_cert
    for key in ("tls_cert", "tls_ca"):
        yield from ((key, feed.name, getattr(feed.link, key)) for feed in config.feeds)
        yield f"cluster.{key}", "", getattr(config.cluster, key, None)


def _dates(path: str) -> list[int]:
    # Here, so that a daemon with no TLS does not hold it in memory.
    from asn1crypto import pem, x509

    dates = []
    with contextlib.suppress(OSError, ValueError):
        for kind, _, der in pem.unarmor(Path(path).read_bytes(), multiple=True):
            if kind.endswith("CERTIFICATE"):
                dates.append(int(x509.Certificate.load(der).not_valid_after.timestamp()))
    return dates
