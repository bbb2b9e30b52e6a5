"""A model LP's FIX session. It reads and writes with the tests' codec, never the product's."""

from itertools import count

from tests.simulation.line import Line, Point
from tests.support.wire import frame, timestamp

_ADMIN = ("0", "1", "2", "3", "4", "5", "A")
_PRICES = ("W", "X", "S", "i", "Z")


class Session:
    """Its subclass keeps `books` and `halted` at what it is showing, and has `on_request`."""

    def __init__(self, venue, protocol):
        self.venue = venue
        self.line = Line(venue, protocol, self._on_message)
        self.books = {}
        self.halted = frozenset()
        self.logged_on = False
        self._resetting = False
        self._next_in = self._next_out = 1
        self._gap_asked = False
        self._sent = {}
        self._serials = count(1)

    def send(self, msg_type, fields="", priced=None):
        times = self.venue.loop.ns, self.venue.wall_ns
        state = self.books, self.halted, priced or {}
        point = Point(next(self._serials), *state, *times, answers_probe=msg_type == "0")
        sent = timestamp(self.venue.wall_ns)
        self._sent[self._next_out] = msg_type, fields, sent
        self._write(msg_type, self._next_out, f"52={sent}|{fields}", point)
        self._next_out += 1

    def repeat_old(self):
        """Send an old message again with its old number, or a price or cancel with a new one."""
        if not self._sent:
            return
        seq = self.venue.rng.choice(list(self._sent))
        msg_type, fields, _ = self._sent[seq]
        if msg_type in _PRICES and self.venue.rng.random() < 0.5:
            self.send(msg_type, f"97=Y|{fields.removeprefix('97=Y|')}")
        else:
            self._resend(seq)

    def skip_numbers(self):
        self.send("4", f"123=Y|36={self._next_out + 4}")
        self._next_out += 3

    def reset_numbers(self):
        self.forget_requests()
        self.logged_on, self._resetting, self._next_out = False, True, 1
        self._sent.clear()
        self.send("A", "98=0|108=30|141=Y")

    def log_out(self, text):
        self.forget_requests()
        self.logged_on = False
        self.send("5", f"58={text}")
        self.line.hang_up()

    def _write(self, msg_type, seq, fields, point):
        raw = frame(f"35={msg_type}|34={seq}|49=LP|56=ME|{fields}")
        self.venue.note("sends", raw)
        self.line.send(raw, point)

    def _resend(self, seq):
        msg_type, fields, first_sent = self._sent[seq]
        now = timestamp(self.venue.wall_ns)
        self._write(msg_type, seq, f"52={now}|43=Y|122={first_sent}|{fields}", Point())

    def _fill(self, seq, new_seq):
        now = timestamp(self.venue.wall_ns)
        self._write("4", seq, f"52={now}|43=Y|122={now}|123=Y|36={new_seq}", Point())

    def _on_message(self, message):
        self.venue.note("reads", message.raw)
        seq = int(message[34])
        if message.type == "A":
            self._on_logon(seq)
        elif not self.logged_on or self.venue.take_fault(("lost_request",)):
            return
        elif message.type == "5":
            self.log_out("goodbye")
        elif seq == self._next_in:
            self._next_in, self._gap_asked = int(message[36]) if 36 in message else seq + 1, False
            self._dispatch(message)
        elif seq > self._next_in:
            if message.type == "2":
                self._on_resend_request(message)
            # The request or its answer may be lost too, so it asks again at each sign of life.
            if not self._gap_asked or message.type in "01":
                self._gap_asked = True
                self.send("2", f"7={self._next_in}|16=0")
        elif 43 in message:
            self._next_in = max(self._next_in, int(message[36]))
        else:
            raise AssertionError(f"MsgSeqNum went back from {self._next_in}: {message}")

    def _on_logon(self, seq):
        self._next_in, self._gap_asked = seq + 1, False
        fault = None if self._resetting else self.venue.take_fault(("no_logon", "refused_logon"))
        self.logged_on = not fault
        if fault == "refused_logon":
            self.log_out("try again later")
        elif not fault and not self._resetting:
            self._next_out = 1
            self._sent.clear()
            self.send("A", "98=0|108=30|141=Y")
        self._resetting = False

    def _dispatch(self, message):
        if message.type == "1":
            self.send("0", f"112={message[112]}")
        elif message.type == "2":
            self._on_resend_request(message)
        elif message.type not in _ADMIN:
            self.on_request(message)

    def _on_resend_request(self, message):
        if self.venue.take_fault(("no_resend",)):
            return
        seq = int(message[7])
        if self.venue.resends:
            for stored in [
                n for n, sent in self._sent.items() if n >= seq and sent[0] not in _ADMIN
            ]:
                if stored > seq:
                    self._fill(seq, stored)
                self._resend(stored)
                seq = stored + 1
        if seq < self._next_out:
            self._fill(seq, self._next_out)
