"""Keeps a scripted `Venue` answering the right request, where a pair has had more than one."""


async def take_request(venue):
    """Wait for a pair to be requested again, quote on that request from now on, and name it."""
    while (request := await venue.peer.expect("V"))[263] != "1":
        pass
    venue.requests[request[55]] = request[262]
    return request[55]


def quote_tenor(venue, instrument, prices):
    """Quote one tenor of a pair, such as EUR/USD@1M."""
    symbol = instrument.partition("@")[0]
    for each in venue.node.feeds["ebs"].subscriptions.all:
        if str(each.instruments[0]) == instrument and each.request:
            venue.requests[symbol] = each.request.decode()
    venue.quote(symbol, prices)
