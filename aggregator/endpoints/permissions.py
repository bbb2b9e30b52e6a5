"""Cuts a request for prices down to what its client may see, alike at every endpoint."""

from msgspec.structs import replace

from aggregator.channels.channel import ChannelKey
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from book.derivation import inverse_of, legs_of
from book.instrument import Instrument
from feeds.runtime.reading import suggestion


def permitted(
    key: ChannelKey, client: Entitlement, *, via: str | None = None, pool: str | None = None
) -> ChannelKey:
    """Raise PermissionError, or ValueError for a `via` that makes no sense.

    A client may have what it could work out for itself: the inverse of a pair that it may see, and
    a cross of two.
    """
    symbol, tenor = key.book.symbol, key.book.tenor
    for needed in [symbol] if via is None else legs_of(symbol, via):
        if not (
            client.may_see(Instrument(needed, tenor))
            or client.may_see(Instrument(inverse_of(needed) or needed, tenor))
        ):
            raise PermissionError(f"this client may not see {Instrument(needed, tenor)}")
    key = replace(key, spec=client.narrow(key.spec), via=via or "", pool=client.pool_for(pool))
    return replace(key, instruments=client.instruments) if _goes_by_pairs(key, client) else key


def check_pool(node: Node, key: ChannelKey, client: Entitlement) -> None:
    """Raise ValueError if a request names a pool that the config does not have."""
    pools = node.hub.sourcing.pools
    if key.pool and key.pool not in pools:
        hint = f"; {suggestion(key.pool, pools)}" if pools and client.unrestricted else ""
        raise ValueError(f'there is no pool named "{key.pool}"{hint}')


def still_permitted(node: Node, key: ChannelKey, new: Entitlement) -> bool:
    """Say whether a channel shows a client the same after a reload that kept its LPs."""
    if key.instruments == new.instruments or not (key.instruments or _goes_by_pairs(key, new)):
        return True
    try:
        permitted(ChannelKey(key.book), new, via=key.via or None)
    except PermissionError:
        return False
    plan = node.hub.sourcing.plan
    return plan(key) == plan(replace(key, instruments=new.instruments))


def _goes_by_pairs(key: ChannelKey, client: Entitlement) -> bool:
    """Say whether a client's pairs bear on a channel. Where they do not, clients can share it."""
    return bool(key.via or key.legs or key.spec.entries) or not client.may_see(key.book.instrument)
