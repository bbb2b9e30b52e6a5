"""The session layer, in whole wire messages on a hand-set clock."""

import random

import pytest

from book.records import MILLISECOND, NEVER
from feeds.fix.message import FixMessage, encode_fields
from feeds.fix.session import Application, Session, SessionState
from feeds.fix.settings import SessionSettings
from tests.support.rig import Clock
from tests.support.wire import frame, take_messages, timestamp

RESENT = "43=Y|122=20261225-09:59:59"


class Side(Application):
    """A session of ours, ME, with a record of what it wrote and what it told its owner."""

    def __init__(self, next_in=1, next_out=1, early_limit=0, **settings):
        self.clock = Clock()
        self.events = []
        self.closed = False
        self.written = bytearray()
        self.settings = SessionSettings(sender_comp_id="ME", target_comp_id="LP", **settings)
        self.session = Session(
            self.settings, self, self, next_in=next_in, next_out=next_out, early_limit=early_limit
        )

    def write(self, data):
        assert not self.closed
        self.written += data

    def close(self):
        self.closed = True

    def on_logon(self, logon, now):
        self.events.append("logon")

    def on_message(self, message, now):
        self.events.append(f"{message.type.decode()} #{message.number(34)}")
        self.last = message

    def on_loss(self, reason, now):
        self.events.append(f"loss: {reason}")

    def on_recovery(self, now):
        self.events.append("recovery")

    def on_unsent(self, first, until, now):
        self.events.append(f"unsent {first}-{until}")

    def on_end(self, reason, logout, now):
        self.events.append(f"end: {reason}")

    def framed(self, seq, body, sender="LP", sent=None, begin=None):
        msg_type, _, rest = body.partition("|")
        header = f"34={seq}|49={sender}|56=ME|52={sent or timestamp(self.clock.now.wall)}"
        return frame(f"{msg_type}|{header}|{rest}", begin or self.settings.begin_string.decode())

    def hear(self, seq, body, **header):
        self.session.receive(self.framed(seq, body, **header), self.clock.now)

    def wait(self, ms):
        self.clock.advance(ms)
        return self.session.tick(self.clock.now)

    def sent(self):
        return [f"#{m[34]} {m.without(122)}" for m in take_messages(self.written)]

    def told(self):
        events, self.events = self.events, []
        return events


def logged_on(reply="", **settings):
    side = Side(**settings)
    side.session.log_on([(554, "pw")], side.clock.now)
    side.hear(1, f"35=A|98=0|108=30|141=Y|{reply}")
    assert side.told() == ["logon"]
    side.sent()
    return side


@pytest.mark.parametrize(
    ("version", "begin", "extra"),
    [
        ("4.2", "FIX.4.2", ""),
        ("4.3", "FIX.4.3", ""),
        ("4.4", "FIX.4.4", ""),
        ("5.0", "FIXT.1.1", "1137=7|"),
        ("5.0SP1", "FIXT.1.1", "1137=8|"),
        ("5.0SP2", "FIXT.1.1", "1137=9|"),
    ],
)
def test_logon_is_spelled_for_each_version(version, begin, extra):
    side = Side(fix_version=version)
    side.session.log_on([(553, "me")], side.clock.now)
    header = "35=A|34=1|52=20261225-10:00:00.000|49=ME|56=LP"
    assert side.written == frame(f"{header}|98=0|108=30|141=Y|{extra}553=me", begin)
    side.hear(1, f"35=A|98=0|108=30|{extra}")
    assert side.session.in_step


@pytest.mark.parametrize(
    ("digits", "time"), [(0, ""), (3, ".001"), (6, ".001234"), (9, ".001234000")]
)
def test_our_timestamp_precision_is_a_setting(digits, time):
    side = Side(timestamp_digits=digits)
    side.clock.advance(1.234)
    side.session.log_on([], side.clock.now)
    assert take_messages(side.written)[0][52] == f"20261225-10:00:00{time}"


@pytest.mark.parametrize("fraction", ["", ".1", ".123", ".123456", ".123456789", ".123456789012"])
def test_any_fraction_of_a_second_is_accepted(fraction):
    side = Side()
    side.session.log_on([], side.clock.now)
    side.hear(1, "35=A|98=0|108=30", sent=f"20261225-10:00:00{fraction}")
    assert side.told() == ["logon"]


def test_sub_ids_and_header_fields_are_on_every_message():
    side = logged_on(sender_sub_id="desk", target_sub_id="QUOTE", header_fields={115: "fund"})
    side.hear(2, "35=1|112=a")
    side.hear(3, "35=2|7=1|16=0")
    assert side.sent() == [
        "#2 35=0|50=desk|57=QUOTE|115=fund|112=a",
        "#1 35=4|50=desk|57=QUOTE|115=fund|43=Y|123=Y|36=3",
    ]


def test_a_reject_goes_back_along_the_route_without_repeating_a_header_field():
    side = logged_on(header_fields={115: "fund"})
    side.hear(2, "35=1|115=bank|116=trader|128=fund")
    assert side.sent() == [
        "#2 35=3|115=fund|128=bank|129=trader|45=2|371=112|372=1|373=1|58=TestReqID(112) is missing"
    ]


def test_text_outside_ascii_is_measured_in_bytes():
    side = logged_on()
    side.hear(2, "35=B|148=Zürich €")
    assert side.last.text(148) == "Zürich €"
    side.session.log_out("Schluß", side.clock.now)
    assert side.sent() == ["#2 35=5|58=Schluß"]


def test_a_value_cannot_smuggle_in_a_field():
    with pytest.raises(ValueError, match=r"Text\(58\) cannot hold an SOH"):
        encode_fields([(58, "a\x0135=5")])


def test_a_read_may_end_at_any_byte_even_inside_raw_data():
    data = "x|10=000|8=FIX.4.4|9=5|"
    for cut in range(1, 200):
        side = logged_on()
        stream = side.framed(2, f"35=B|95={len(data)}|96={data}|58=after") + side.framed(3, "35=0")
        side.session.receive(stream[:cut], side.clock.now)
        side.session.receive(stream[cut:], side.clock.now)
        assert side.told() == ["B #2", "0 #3"]
    assert cut > len(stream)
    message = FixMessage(side.framed(2, f"35=B|95={len(data)}|96={data}|58=after"))
    assert (message.get(96), message.get(58)) == (data.replace("|", "\x01").encode(), b"after")


@pytest.mark.parametrize(
    ("body", "header", "reason"),
    [
        ("35=5|58=bad password", {}, "logon refused: bad password"),
        ("35=3|45=1", {}, "logon refused: no reason"),
        ("35=0", {}, "the first message is not a Logon"),
        ("35=A", {"begin": "FIX.4.2"}, "the peer speaks FIX.4.2; see fix_version"),
        ("35=A", {"sender": "lp"}, 'SenderCompID(49) is "lp", not "LP"'),
        (
            "35=A",
            {"sent": "20261225-09:00:00"},
            "SendingTime(52) is 3600 s from our clock, over max_clock_skew_s",
        ),
    ],
)
def test_a_bad_logon_reply_ends_the_session_with_the_reason(body, header, reason):
    side = Side()
    side.session.log_on([], side.clock.now)
    side.hear(1, body, **header)
    assert (side.told(), side.closed) == ([f"end: {reason}"], True)


def test_comp_id_case_and_clock_skew_can_be_waived():
    side = logged_on(ignore_comp_id_case=True, max_clock_skew_s=0)
    side.hear(2, "35=0", sender="lP", sent="20200101-00:00:00")
    assert side.told() == ["0 #2"]


def test_a_logon_has_a_deadline():
    side = Side(logon_timeout_ms=500)
    side.session.log_on([], side.clock.now)
    assert side.wait(499) == side.clock.now.mono + MILLISECOND
    assert side.wait(1) == NEVER
    assert side.told() == ["end: no Logon reply within logon_timeout_ms"]


def test_heartbeats_are_timed_from_the_last_send_however_much_comes_in():
    side = logged_on()
    for seq in range(2, 62):
        side.hear(seq, "35=B")
        side.wait(1000)
    assert side.sent() == ["#2 35=0", "#3 35=0"]


@pytest.mark.parametrize("role", ["initiator", "acceptor"])
def test_silence_brings_a_test_request_and_then_the_end(role):
    if role == "initiator":
        side = logged_on()
    else:
        side = Side()
        side.session.accept(FixMessage(side.framed(1, "35=A|98=0|108=30")), side.clock.now)
        assert (side.sent(), side.told()) == (["#1 35=A|98=0|108=30"], ["logon"])
    side.wait(35_999)
    assert side.sent() == ["#2 35=0"]
    side.wait(1)
    assert side.sent() == ["#3 35=1|112=T1"]
    side.wait(29_999)
    assert not side.closed
    side.wait(1)
    assert (side.told(), side.closed) == (["end: no answer to a TestRequest"], True)


def test_any_message_answers_a_test_request():
    side = logged_on()
    side.wait(36_000)
    side.hear(2, "35=B")
    side.wait(30_000)
    assert not side.closed


def test_heartbeat_interval_zero_sends_and_expects_none():
    side = logged_on(heartbeat_s=0)
    assert side.wait(86_400_000) == NEVER
    assert (side.sent(), side.closed) == ([], False)


def test_a_gap_is_told_at_once_asked_for_once_and_nothing_is_queued():
    side = logged_on()
    for seq in range(5, 1000):
        side.hear(seq, "35=W")
    assert side.told() == ["loss: sequence gap: expected 2, received 5"]
    assert side.sent() == ["#2 35=2|7=2|16=0"]
    assert not side.session.in_step
    side.hear(2, f"35=4|{RESENT}|123=Y|36=1000")
    side.hear(1000, "35=W")
    assert (side.told(), side.session.in_step) == (["recovery", "W #1000"], True)
    side.wait(6000)
    assert not side.closed


def test_a_gap_that_stays_open_ends_the_session():
    side = logged_on(resend_timeout_ms=1000)
    side.hear(5, "35=W")
    side.wait(999)
    side.hear(6, "35=W")
    side.wait(1)
    reason = "a sequence gap did not close within resend_timeout_ms"
    assert side.sent()[-1] == f"#3 35=5|58={reason}"
    assert side.told()[-1] == f"end: {reason}"


def test_a_peer_that_fills_only_the_hole_is_asked_for_the_rest():
    side = logged_on()
    side.hear(4, "35=W")
    side.hear(2, f"35=4|{RESENT}|123=Y|36=4")
    side.hear(5, "35=W")
    side.hear(6, "35=W")
    assert side.sent() == ["#2 35=2|7=2|16=0", "#3 35=2|7=4|16=0"]
    side.hear(4, f"35=4|{RESENT}|123=Y|36=7")
    assert side.told()[1:] == ["recovery"]


def test_early_messages_are_kept_up_to_the_limit_when_asked():
    side = logged_on(early_limit=2)
    for seq in (3, 4, 5):
        side.hear(seq, "35=V")
    side.hear(2, "35=V")
    assert side.told()[1:] == ["V #2", "V #3", "V #4"]
    side.hear(5, f"35=V|{RESENT}")
    assert side.told() == ["V #5", "recovery"]


def test_a_resend_request_gets_one_gap_fill_and_no_old_message():
    side = logged_on()
    for _ in range(5):
        side.session.send(b"V", [(262, "a")], side.clock.now)
    side.sent()
    side.hear(2, "35=2|7=2|16=0")
    side.hear(3, "35=2|7=3|16=4")
    side.hear(4, "35=2|7=3|16=999999")
    assert side.sent() == [
        "#2 35=4|43=Y|123=Y|36=7",
        "#3 35=4|43=Y|123=Y|36=5",
        "#3 35=4|43=Y|123=Y|36=7",
    ]
    assert side.told() == ["unsent 2-7", "unsent 3-5", "unsent 3-7"]


def test_a_resend_request_for_what_was_never_sent_is_rejected():
    side = logged_on()
    side.hear(2, "35=2|7=9|16=0")
    assert side.sent() == [
        "#2 35=3|45=2|372=2|373=5|58=BeginSeqNo(7) is 9, and we have sent only 1"
    ]


def test_both_sides_asking_for_a_resend_do_not_hang():
    side = logged_on()
    side.hear(5, "35=2|7=1|16=0")
    assert side.sent() == ["#1 35=4|43=Y|123=Y|36=2", "#2 35=2|7=2|16=0"]
    side.hear(2, f"35=4|{RESENT}|123=Y|36=5")
    assert side.told()[-1] == "recovery"


def test_a_logon_ahead_of_its_number_opens_a_gap():
    side = Side(next_in=7, next_out=4)
    side.session.log_on([], side.clock.now, reset=False)
    side.hear(9, "35=A|98=0|108=30")
    assert side.sent() == ["#4 35=A|98=0|108=30", "#5 35=2|7=7|16=0"]
    assert not side.session.in_step
    side.hear(7, f"35=4|{RESENT}|123=Y|36=10")
    assert side.session.in_step


@pytest.mark.parametrize("body", ["35=4|36=9", "35=4|123=Y|36=9"])
def test_skipped_numbers_are_a_loss_in_both_modes(body):
    side = logged_on()
    side.hear(2, body)
    side.hear(9, "35=W")
    assert side.told() == ["loss: the peer skipped to MsgSeqNum 9", "W #9"]


def test_a_number_that_goes_back_ends_the_session_unless_it_is_a_duplicate():
    side = logged_on()
    side.hear(1, f"35=W|{RESENT}")
    assert (side.told(), side.session.numbers_disputed) == ([], False)
    side.hear(1, "35=W")
    assert side.sent() == ["#2 35=5|58=MsgSeqNum too low, expecting 2 but received 1"]
    assert (side.closed, side.session.numbers_disputed) == (True, True)


def test_a_reset_in_mid_session_is_a_loss_and_is_answered_with_our_credentials():
    side = logged_on()
    side.hear(2, "35=1|112=a")
    side.hear(1, "35=A|98=0|108=30|141=Y")
    side.hear(2, "35=W")
    assert side.sent()[1:] == ["#1 35=A|98=0|108=30|141=Y|554=pw"]
    assert side.told() == ["loss: the peer reset the sequence numbers", "logon", "W #2"]


@pytest.mark.parametrize(("apart_ms", "ends"), [(1, True), (10_000, False)])
def test_resets_that_answer_each_other_end_the_session(apart_ms, ends):
    side = logged_on()
    for _ in range(4):
        assert side.session.state is SessionState.ACTIVE
        side.clock.advance(apart_ms)
        side.hear(1, "35=A|98=0|108=30|141=Y")
    assert (side.session.state is SessionState.CLOSED) == ends


def test_a_resent_logon_resets_nothing():
    side = logged_on()
    side.hear(1, f"35=A|{RESENT}|98=0|108=30|141=Y")
    assert (side.sent(), side.told()) == ([], [])


def test_a_garbled_message_is_a_loss_and_the_next_one_is_still_read():
    side = logged_on()
    damaged = side.framed(2, "35=W|58=a").replace(b"58=a", b"58=b")
    side.session.receive(damaged + side.framed(3, "35=W"), side.clock.now)
    garbled, gap = side.told()
    assert garbled.startswith("loss: garbled message: CheckSum(10) should be")
    assert gap == "loss: sequence gap: expected 2, received 3"


def test_a_message_over_our_limit_is_refused_before_it_has_all_come():
    side = logged_on(max_message_bytes=256)
    side.session.receive(side.framed(2, f"35=W|58={'x' * 300}")[:40], side.clock.now)
    assert "over max_message_bytes (256)" in side.told()[0]


def test_nothing_longer_than_the_peers_max_message_size_is_sent():
    side = logged_on("383=300")
    longest = max(n for n in range(300) if side.session.fits(b"58=%b\x01" % (b"x" * n)))
    assert side.session.send(b"V", [(58, "x" * longest)], side.clock.now) == 2
    assert len(take_messages(side.written)[0].raw) == 300
    assert side.session.send(b"V", [(58, "x" * (longest + 1))], side.clock.now) == 0
    side.wait(0)
    assert side.told() == [
        "end: a 35=V message would be over the peer's MaxMessageSize(383) of 300"
    ]


def test_a_price_that_the_session_rejects_is_a_loss():
    side = logged_on()
    side.hear(2, "35=W|43=Y")
    assert side.told() == ["loss: a message was rejected: OrigSendingTime(122) is missing"]
    assert side.session.in_step


def test_unknown_tags_and_types_from_an_lp_are_let_through():
    side = logged_on()
    side.hear(2, "35=U9|123456=x")
    assert (side.sent(), side.told()) == ([], ["U9 #2"])


def test_logging_out_ends_the_prices_at_once_and_the_connection_on_the_answer():
    side = logged_on()
    side.session.log_out("bye", side.clock.now)
    side.hear(2, "35=W")
    side.hear(3, "35=2|7=2|16=0")
    assert side.sent() == ["#2 35=5|58=bye", "#2 35=4|43=Y|123=Y|36=3"]
    assert not side.closed
    side.hear(4, "35=5")
    assert (side.told(), side.closed) == (["end: bye", "unsent 2-3"], True)
    assert side.session.scanner.next_seq == 5


def test_an_unanswered_logout_has_a_deadline():
    side = logged_on()
    side.session.log_out("bye", side.clock.now)
    side.wait(2000)
    assert (side.told(), side.closed) == (["end: bye"], True)


def test_nothing_behind_a_logout_is_handled():
    side = logged_on()
    side.session.receive(side.framed(2, "35=5|58=bye") + side.framed(3, "35=W"), side.clock.now)
    assert (side.sent(), side.told()) == (["#2 35=5"], ["end: logged out by the peer: bye"])


@pytest.mark.parametrize("seed", range(20))
def test_whatever_comes_nothing_is_raised_and_the_end_is_told_once(seed):
    rng = random.Random(seed)
    bodies = ["35=0", "35=1", "35=2|7=%d|16=%d", "35=4|36=%d", "35=4|123=Y|36=%d", "35=W", "35="]
    bodies += ["35=A|141=Y|383=%d", "35=2|7=x", f"35=W|{RESENT}", "35=W|95=%d|96=a", "35=3|x"]
    for _ in range(30):
        side = logged_on(early_limit=rng.choice([0, 3]))
        for _ in range(30):
            body = rng.choice(bodies)
            body %= tuple(rng.randrange(12) for _ in range(body.count("%")))
            data = bytearray(side.framed(side.session.scanner.next_seq + rng.randrange(3), body))
            if rng.random() < 0.2:
                data[rng.randrange(len(data))] = rng.randrange(256)
            side.session.receive(bytes(data), side.clock.now)
            assert side.wait(rng.choice([0, 10, 1000])) > side.clock.now.mono
        side.session.close("done", side.clock.now)
        assert side.session.state is SessionState.CLOSED
        assert sum(event.startswith("end") for event in side.events) == 1
        take_messages(side.written)
        assert not side.written


def test_a_patient_session_sends_heartbeats_through_any_silence():
    side = logged_on()
    side.session.patient = True
    for _ in range(3):
        side.wait(60_000)
    assert (side.sent(), side.closed) == (["#2 35=0", "#3 35=0", "#4 35=0"], False)
