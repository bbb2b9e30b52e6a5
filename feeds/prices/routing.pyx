"""Finds the stream that a message or entry is for. Python is asked once; the answer is kept."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from book.ladder cimport Source
from book.names cimport add_name, clear_names, drop_name, find_name
from book.stream cimport Stream
from book.table cimport Text
from feeds.fix.cursor cimport SOH
from feeds.prices.fields cimport DATE, SECURITY_ID, SECURITY_TYPE, SYMBOL, Record, has, text_of

from book.conventions import max_carry_percent
from book.instrument import pair_name
from feeds.prices.address import Address
from feeds.prices.faults import PriceFault

cdef enum:
    ADDRESS_PARTS = 8  # and then the date
    MAX_ADDRESS_BYTES = 512
    MAX_CACHED = 16384


@cython.final
cdef class Route:
    """A stream, and what the decoder must know of the request that feeds it.

    It is `cash` if it is plainly a currency pair itself. A `pip` of 0 is not known, and a
    `default_size` of 0 leaves the feed's in force.
    """

    def __cinit__(
        self,
        Stream stream not None,
        bytes request not None,
        bytes symbol not None,
        int64_t multiplier=0,
        int64_t requested_size=0,
        owner=None,
        *,
        bint cash=False,
        int64_t pip=0,
        int64_t default_size=0,
    ):
        self.stream = stream
        self.request = request
        self.symbol = symbol
        self.multiplier = multiplier
        self.requested_size = requested_size or default_size
        self.has_default_size = default_size != 0
        self.owner = owner
        self.spot = stream.book.key.tenor == "SP"
        self.cash, self.pip = cash, pip
        pair = pair_name(stream.book.key.symbol) or "/"
        self.base, self.term = pair.encode().split(b"/")
        self.carry_percent = max_carry_percent(pair)


@cython.final
cdef class RouteCache:
    """The live routes of one feed, and what its resolver has said of each address.

    `resolver.route_for(address)` gives a route that was added, or None to drop the data, and
    `resolver.lp_for(route, originator)` gives an LP. Either may raise PriceFault, and neither may
    remove a route or close a stream. `resolver.routes_named(address)` gives the open routes of a
    request and instrument, whatever their tenor.

    With `any_request`, as for a log, the resolver is also asked about requests never added.
    """

    def __cinit__(self, resolver, bint any_request=False):
        self.resolver = resolver
        self.any_request = any_request
        self.routes = {}
        self.by_request = {}

    def __dealloc__(self):
        clear_names(&self.requests)
        clear_names(&self.addresses)

    def add(self, Route route not None):
        self.routes[route] = None
        self.by_request.setdefault(route.request, []).append(route)
        self.index(route.request)

    def remove(self, Route route not None):
        del self.routes[route]
        self.by_request[route.request].remove(route)
        self.index(route.request)

    def forget(self):
        """Ask the resolver afresh about every address."""
        clear_names(&self.addresses)

    cdef int index(self, bytes request) except -1:
        cdef list routes = self.by_request[request]
        clear_names(&self.addresses)
        drop_name(&self.requests, request, len(request))
        if not routes:
            del self.by_request[request]
        elif len(routes) == 1 and not self.any_request:
            add_name(&self.requests, request, len(request), <void*>routes[0])
        else:
            add_name(&self.requests, request, len(request), <void*>routes)
        return 0

    cdef object for_request(self, Text request):
        """Return the request's only Route, or the routes to choose from; None if it is retired."""
        if not request.length:
            return self.routes
        cdef void* found = find_name(&self.requests, request.start, request.length)
        if found:
            return <object>found
        return () if self.any_request else None

    cdef Route for_address(self, Text request, Record* entry, Record* head):
        """Route by all that the entry, or failing that the message, says of its instrument."""
        cdef char[MAX_ADDRESS_BYTES] address
        cdef Py_ssize_t length = 0
        cdef int role
        cdef Text part
        cdef void* found
        cdef bint names_nothing = False
        for role in range(SYMBOL - 1, SECURITY_TYPE + 2):
            if role > SECURITY_TYPE:
                names_nothing = length == request.length + ADDRESS_PARTS
                part = text_of(entry if has(entry, DATE) else head, DATE)
            elif role >= SYMBOL:
                part = text_of(entry if has(entry, role) else head, role)
            else:
                part = request
            if length + part.length >= MAX_ADDRESS_BYTES:
                raise PriceFault("bad_value", "the names of its request and instrument are absurd")
            if part.length:
                memcpy(address + length, part.start, part.length)
            address[length + part.length] = SOH
            length += part.length + 1
        found = find_name(&self.addresses, address, length)
        if not found:
            route = self.resolver.route_for(Address(*address[:length - 1].split(b"\x01")))
            if route is not None and route not in self.routes:
                raise ValueError("the resolver gave a route that was not added")
            if route is None and names_nothing:
                return None  # it may be placed once no stream is down
            if self.addresses.count >= MAX_CACHED:
                clear_names(&self.addresses)
            found = <void*>route
            add_name(&self.addresses, address, length, found)
        return <Route>found

    cdef list naming(self, Text request, Record* entry, Record* head):
        """Return the streams with prices that a message which is passed over could be for."""
        cdef Text part
        cdef int role
        parts = [request.start[:request.length] if request.length else b""]
        for role in range(SYMBOL, SECURITY_ID + 1):
            part = text_of(entry if has(entry, role) else head, role)
            parts.append(part.start[:part.length] if part.length else b"")
        routes = self.resolver.routes_named(Address(*parts))
        return [route for route in routes if route in self.routes and len((<Route?>route).stream)]

    cdef Source* learn_originator(self, Route route, Text originator) except NULL:
        lp = self.resolver.lp_for(route, originator.start[:originator.length])
        if lp is None:
            raise TypeError("the resolver gave no LP")
        cdef Source* source = route.stream.source_for(lp)
        if route.stream.originators.count >= MAX_CACHED:
            clear_names(&route.stream.originators)  # many spellings can stand for one LP
        add_name(&route.stream.originators, originator.start, originator.length, source)
        return source
