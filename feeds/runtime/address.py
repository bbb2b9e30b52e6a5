"""Network addresses, written `host:port`."""


def host_and_port(address: str) -> tuple[str, int]:
    """Split `host:port`, or `[::1]:port`."""
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) < 65536):
        raise ValueError(f'"{address}" is not an address; write it as "host:port"')
    return host.removeprefix("[").removesuffix("]"), int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
