"""What `[server]` says of a listener: who can reach its address, and its TLS."""

import ipaddress
import ssl

from aggregator.config.settings import ServerSettings
from feeds.runtime.address import host_and_port
from feeds.runtime.reading import SettingError
from feeds.settings.link import load_certificate

UNIX = "unix:"


def is_local(address: str) -> bool:
    """Say whether only this host can reach an address. Raises ValueError if it is no address."""
    if address.startswith(UNIX) and address != UNIX:
        return True
    host, _ = host_and_port(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def server_tls_context(server: ServerSettings) -> ssl.SSLContext | None:
    if server.tls_cert is None:
        if server.tls_key:
            raise SettingError("tls_key", "has no certificate to go with; add tls_cert")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    load_certificate(context, server.tls_cert, server.tls_key)
    return context
