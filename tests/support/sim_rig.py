"""A Simulation on a hand-set clock, and a FIX client that shares no code with the product."""

from decimal import Decimal

from feeds.sim.simulation import Simulation
from tests.support.rig import Clock
from tests.support.wire import frame, take_messages, timestamp

BOTH_SIDES = "267=2|269=0|269=1"


def plain_request(id="r", symbol="EUR/USD", updates=1, depth=0, extra=""):
    return f"35=V|262={id}|263=1|264={depth}|265={updates}|{extra}{BOTH_SIDES}|146=1|55={symbol}"


def ebs_request(id="r", symbol="EUR/USD", updates=1, depth=0, tickets=False, extra=""):
    book, segment = ("1104", "DF") if tickets else ("2", "D")
    request = plain_request(id, symbol, updates, depth, f"{extra}1021={book}|")
    return f"{request}|167=FXSPOT|1300={segment}|63=0"


class SimRig:
    """Keyword arguments are the Simulation's."""

    def __init__(self, **options):
        self.clock = Clock()
        self.sim = Simulation(self.clock.now, **{"symbols": ["EUR/USD"]} | options)

    def advance(self, ms=0):
        self.clock.advance(ms)
        return self.sim.tick(self.clock.now)

    def step(self, count=1):
        for _ in range(count):
            self.advance(self.sim.step_ns / 1e6)

    def apply(self, name, fault):
        self.sim.apply(name, fault, self.clock.now)
        self.advance()

    def lift(self, name, fault):
        self.sim.lift(name, fault, self.clock.now)
        self.advance()

    def log_on(self, feed, heartbeat_s=0):
        client = Client(self, feed)
        (reply,) = client.ask(f"35=A|98=0|108={heartbeat_s}|141=Y")
        assert reply.type == "A"
        return client


class Client:
    def __init__(self, rig, feed):
        self.rig, self.feed = rig, feed
        self.seq = 1
        self.closed = False
        self.written = bytearray()
        self.acceptor = rig.sim.connect(feed, self, rig.clock.now)
        self._entries = {}

    def write(self, data):
        self.written += data

    def close(self):
        self.closed = True

    def message(self, body, target=None):
        msg_type, _, rest = body.partition("|")
        sent = timestamp(self.rig.clock.now.wall)
        header = f"34={self.seq}|49=ME|56={target or self.feed.upper()}|52={sent}"
        self.seq += 1
        return frame(f"{msg_type}|{header}|{rest}")

    def send_bytes(self, data):
        self.acceptor.receive(data, self.rig.clock.now)
        self.rig.advance()

    def ask(self, body, **options):
        self.send_bytes(self.message(body, **options))
        return self.take()

    def take(self):
        """Return the new messages, having applied those with prices to the book."""
        messages = take_messages(self.written)
        for message in messages:
            if message.type in ("W", "X"):
                self._apply(message)
        return messages

    def book(self):
        """Return bids and offers as `Simulation.showing` does."""
        self.take()
        return self._side("0", -1), self._side("1", 1)

    def _side(self, side, sign):
        rows = [
            [entry[270], entry[271], f"{self.feed}:{entry[282]}" if 282 in entry else self.feed]
            for entry in self._entries.values()
            if entry[269] == side
        ]
        return sorted(rows, key=lambda row: (sign * Decimal(row[0]), -Decimal(row[1]), row[2]))

    def _apply(self, message):
        if message.type == "W":
            self._entries.clear()
        for number, entry in enumerate(entries(message)):
            key, action = entry.get(278, number), entry.get(279, "0")
            if entry.get(269) == "J":
                self._entries.clear()
            elif action == "0":
                assert key not in self._entries
                self._entries[key] = entry
            elif action == "1":
                self._entries[key] |= entry
            else:
                del self._entries[key]


def entries(message):
    """Return the entries of a W or X, each as a dict, having checked their count."""
    start = [tag for tag, _ in message.fields].index(268) + 1
    found = []
    for tag, value in message.fields[start:-1]:
        if tag == (269 if message.type == "W" else 279):
            found.append({})
        assert tag not in found[-1]
        found[-1][tag] = value
    assert len(found) == int(message[268]) > 0
    return found
