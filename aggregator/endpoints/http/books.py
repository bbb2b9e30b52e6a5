"""GET /api/book: one message of what a subscription would stream."""

import msgspec
from aiohttp import web

from aggregator.channels.channel import Channel
from aggregator.endpoints.http.access import connection_of
from aggregator.endpoints.http.keys import ENTITLEMENT, NODE
from aggregator.endpoints.subscribe.requests import RequestRefused, Subscribe

_LISTS = ("lps", "exclude_lps", "amounts")

routes = web.RouteTableDef()


class OneShotSubscriber:
    """A subscriber that leaves before anything can change."""

    def on_book(self, channel: Channel) -> None: ...

    def flush(self) -> None: ...


@routes.get("/api/book")
async def book(request: web.Request) -> web.Response:
    node, subscriber = request.app[NODE], OneShotSubscriber()
    node.hub.dispatcher.start_clock()
    asked = _read_query(request)
    key = asked.channel_key(node, request[ENTITLEMENT])
    # After a stall, a request can come before the timer that ends an expiry or a lease.
    node.hub.publish_now()
    # A channel with an interval may be holding a change back.
    channel = node.hub.subscribe(msgspec.structs.replace(key, interval_ms=0), subscriber)
    try:
        body = channel.json_line()
    finally:
        node.hub.unsubscribe(channel, subscriber)
    if warning := asked.warning(node, request[ENTITLEMENT]):
        body = body.removesuffix(b"}\n") + b"," + msgspec.json.encode(warning)[1:] + b"\n"
    if connection := connection_of(request):
        node.hub.dispatcher.charge(connection.budget)
    headers = {"Cache-Control": "no-store"}
    return web.Response(body=body, content_type="application/json", headers=headers)


def _read_query(request: web.Request) -> Subscribe:
    fields: dict[str, object] = {"id": 0}
    for name in request.query:
        values = request.query.getall(name)
        if name in _LISTS:
            fields[name] = [item for value in values for item in value.split(",")]
        elif len(values) > 1:
            raise RequestRefused("bad_request", f"{name} is given more than once")
        else:
            fields[name] = values[0]
    try:
        return msgspec.convert(fields, Subscribe, strict=False)
    except (msgspec.ValidationError, ValueError) as error:
        raise RequestRefused("bad_request", str(error)) from None
