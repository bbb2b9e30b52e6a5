"""The requests that a model LP serves on one session, whichever messages carry its prices."""

import re

from tests.simulation.session import Session

BOOK_TYPES = {"sweepable": "2", "single_ticket": "1104"}
BAD_ANSWERS = ("refused_request", "ignored_request")
# By the request's type: the reject's, its id's tag, a reason that passes and one that does not.
_REJECTS = {"V": ("Y", 262, "281=x", "281=3"), "R": ("AG", 131, "658=8", "658=6")}
_DECIMAL_POINT = re.compile(r"(\b(?:270|132|133|188|190)=\d+)\.")


class Streams(Session):
    """A venue that does not cite requests keeps one stream a book, and mixes books in a message.

    Its subclass has `publish`, and `send_opening` for all that a new stream starts with.
    """

    def __init__(self, venue, protocol):
        super().__init__(venue, protocol)
        self._requests = {}
        self._lone = set()
        self._newest = {}
        self._followed = set()

    def forget_requests(self):
        self.books = {}
        self._requests.clear()
        self._newest.clear()
        self._followed.clear()

    def on_request(self, message):
        if message.type == "e":
            self._followed |= {message[55]} if message[263] == "1" else set()
            self.tell_status(message[55], asked=True)
        elif message.type == "Z":
            self._end(message[131])
        elif message.type == "V" and message[263] == "2":
            self._end(message[262])
        elif message.type != "b":
            assert message.type == self.venue.asked_with, f"not a request for this LP: {message}"
            self._answer(message, message[_REJECTS[message.type][1]])

    def tell_status(self, symbol, asked=False):
        if self.logged_on and (asked or symbol in self._followed):
            self.halted = self.halted - {symbol} | self.venue.halted & {symbol}
            self.send("f", f"55={symbol}|326={2 if symbol in self.halted else 17}")

    def end_streams(self, symbol, for_good):
        for request, keys in list(self._requests.items()):
            if any(key[0] == symbol for key in keys):
                self._end(request)
                self.send(*self._reject(request, for_good))

    def _streams(self):
        """Return each request with its books. None stands for all requests, if none is cited."""
        streams = self._requests if self.venue.cites_requests else {None: self._newest}
        return [(request, list(keys)) for request, keys in streams.items()]

    def _needs_symbol(self, request):
        return not self.venue.cites_requests or request not in self._lone

    def _show(self, request, key, entries, stated=None):
        """Note what the next message leaves live, and return that for `priced`.

        `stated` is the entries that it states or deletes, if not all of them.
        """
        if request not in (None, self._newest.get(key)):
            return {}
        self.books = self.books | {key: entries}
        return {key: list(entries.values()) if stated is None else stated}

    def _answer(self, message, request):
        if self.venue.banned.intersection(message.all(55)):
            self.send(*self._reject(request, for_good=True))
        elif (fault := self.venue.take_fault(BAD_ANSWERS)) == "refused_request":
            by_number = "j", f"45={message[34]}|372={message.type}|380=4"
            self.send(*self.venue.rng.choice([self._reject(request, for_good=False), by_number]))
        elif not fault:
            kind = next(kind for kind, code in BOOK_TYPES.items() if code == message[1021])
            self._open(request, [(symbol, kind) for symbol in message.all(55)])

    def _reject(self, request, for_good):
        msg_type, tag, passing, lasting = _REJECTS[self.venue.asked_with]
        return msg_type, f"{tag}={request}|{lasting if for_good else passing}"

    def _open(self, request, keys):
        assert request not in self._requests, f"request id {request} was used again"
        self._requests[request] = keys
        if len(keys) == 1:
            self._lone.add(request)
        for key in keys:
            self._newest[key] = request
            self.send_opening(request, key)

    def _end(self, request):
        for key in self._requests.get(request, ()):
            self._end_stream(request, key)
        self._requests.pop(request, None)

    def _end_stream(self, request, key):
        self._requests[request] = [each for each in self._requests[request] if each != key]
        if self._newest.get(key) == request:
            del self._newest[key]
            self.books = {each: e for each, e in self.books.items() if each != key}

    def _spoiled(self, entries, counted=True):
        """Return a group's members, one of which a waiting fault may have lost or damaged."""
        if not (entries and self.venue.faults):
            return entries
        at = self.venue.rng.randrange(len(entries))
        entry = entries[at]
        ways = {"wrong_count": []} if counted else {}
        if _DECIMAL_POINT.search(entry):
            ways["bad_number"] = [_DECIMAL_POINT.sub(r"\1,", entry, count=1)]
        if entry.startswith(("279=1", "279=2")) and "280=" not in entry:
            ways["unknown_id"] = [re.sub(r"278=\w+", "278=lost", entry)]
        fault = self.venue.take_fault(ways)
        return entries[:at] + ways[fault] + entries[at + 1 :] if fault else entries
