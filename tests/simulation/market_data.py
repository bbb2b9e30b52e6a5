"""A model LP that is asked with 35=V, and prices with W and X."""

from tests.simulation.quotes import Quotes
from tests.simulation.streams import Streams
from tests.simulation.venue import Venue


class MarketDataVenue(Venue):
    asked_with = "V"

    def choose_habits(self):
        self.snapshots = self.rng.random() < 0.25
        self.opens_with_x = self.rng.random() < 0.5

    def new_quotes(self, key, dated):
        return Quotes(key[0], self, dated)

    def new_session(self, protocol):
        return MarketData(self, protocol)

    def feed_table(self):
        return super().feed_table() | {"updates": "snapshot" if self.snapshots else "incremental"}


class MarketData(Streams):
    def publish(self, moves):
        for request, keys in self._streams():
            parts = {key: entries for key, entries in moves.items() if key in keys}
            if self.venue.snapshots:
                for key in parts:
                    self._snapshot(request, key)
            elif parts:
                self._incremental(request, parts, whole=False)

    def send_opening(self, request, key):
        if self.venue.snapshots or not self.venue.opens_with_x:
            self._snapshot(request, key)
        else:
            entries = self.venue.quotes[key].whole("279=0|") or ["279=0|269=J"]
            self._incremental(request, {key: entries})

    def _snapshot(self, request, key):
        self._send_prices("W", request, [key], f"55={key[0]}|", self.venue.quotes[key].whole())

    def _incremental(self, request, parts, whole=True):
        named = self._needs_symbol(request)
        entries = [
            f"{entry}|55={key[0]}" if named else entry for key in parts for entry in parts[key]
        ]
        self._send_prices("X", request, list(parts), "", entries, whole)

    def _send_prices(self, msg_type, request, keys, head, entries, whole=True):
        priced = {}
        for key in keys:
            quotes = self.venue.quotes[key]
            priced |= self._show(request, key, quotes.entries, None if whole else quotes.touched)
        if self.venue.cites_requests:
            head = f"262={request}|{head}"
        self.send(msg_type, f"{head}268={len(entries)}|{'|'.join(self._spoiled(entries))}", priced)
