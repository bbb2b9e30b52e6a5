import pytest

from tests.support.logs import fxagg, fxagg_replay, new_bid, snapshot
from tests.support.recorded import PATIENT, Recorded, at, logged_on, rotate
from tests.support.wire import frame

PAIRS = ["EUR/USD", "USD/JPY"]


def lines(folder, *options):
    result = fxagg("messages", folder, "--feed", "lp", *options)
    assert result.status == 0, result.err
    return [line.split(maxsplit=2) for line in result.out.splitlines()]


def kinds(folder, *options):
    return [f"{way} {message.split('|')[2][3:]}" for _, way, message in lines(folder, *options)]


class Overheard(Recorded):
    """`wire` has every message in either direction, as the LP's end saw them."""

    def __init__(self, *arguments, **settings):
        self.wire = []
        super().__init__(*arguments, **PATIENT | settings)

    def write(self, data):
        self._note("out", data)
        super().write(data)

    def send_bytes(self, data):
        self._note("in", data)
        super().send_bytes(data)

    def _note(self, way, data):
        self.wire.append([at(self), way, data.decode().replace("\x01", "|")])


def test_every_message_comes_back_once_and_in_order_whatever_the_session_made_of_it(tmp_path):
    rig = Overheard(tmp_path, request="quote", quote_ack="always", max_lag_ms=100)
    rig.log_on()
    quote = "35=S|131={id}|117=q|55=EUR/USD|132=1.1|134=1"
    for body, options in (
        (quote, {}),
        (quote, {"late_ms": 500}),
        ("35=1|112=hello", {}),
        ("35=2|7=1|16=0", {}),
        (quote, {"seq": 9}),
        ("35=4|43=Y|123=Y|36=10", {"seq": 6}),
        ("35=B|58=news", {"seq": 10}),
        ("35=5|58=bye", {}),
    ):
        rig.advance(1)
        rig.send(body, **options)
    rig.finish()
    assert lines(tmp_path) == rig.wire
    assert {"out b", "out 0", "out 4", "out 2", "out 5", "out R"} <= set(kinds(tmp_path))


def test_the_lines_replay_as_a_log(tmp_path):
    rig = logged_on(tmp_path / "journal")
    rig.send(snapshot("1.1", "1.2", "262={id}"))
    rig.finish()
    (tmp_path / "log").write_text(fxagg("messages", rig.directory, "--feed", "lp").out)
    assert fxagg_replay(tmp_path / "log", "--json", "--strict").bids == {"EUR/USD": ["1.1"]}


def test_a_symbol_has_its_requests_their_answers_and_whatever_could_be_for_it(tmp_path):
    rig = logged_on(tmp_path, {"rotate_minutes": 1}, symbols=PAIRS, symbol_map={"EUR/USD": "4001"})
    euro, yen = (f"262={rig.request_id(n)}" for n in (0, 1))
    rotate(rig)
    since = at(rig)
    wanted = [
        snapshot("1.1", "1.2", euro),
        new_bid("a", "1.1", "58=x", "4001"),
        "35=X|268=1|279=2|278=a",
        "35=f|55=4001|326=17",
        "35=h|340=2",
    ]
    others = [snapshot("150", "151", yen), new_bid("b", "1", "58=x", "USD/JPY"), "35=0"]
    for body in (*others, *wanted):
        rig.send(body)
    rig.send("35=3|45=3|58=the yen")
    rig.send("35=3|45=2|58=the euro")
    rig.finish()
    late = kinds(tmp_path, "--symbol", "eurusd", "--from", since)
    assert late[:5] == ["in W", "in X", "in X", "in f", "in h"]
    everything = lines(tmp_path, "--symbol", "EUR/USD")
    assert "55=4001" in everything[0][2] and "the euro" in str(everything)
    assert "the yen" not in str(everything) and "USD/JPY" not in str(everything)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (("--type", "W"), ["in W", "in W"]),
        (("--type", "35=V,logon"), ["out A", "in A", "out V"]),
        (("--type", "Market Data Request", "--type", "0"), ["out V", "in 0"]),
        (("--type", "prices", "--from", "2026-12-25T10:00:00.002"), ["in W"]),
        (("--from", "20261225-10:00:00.001", "--at", "20261225-10:00:00.002"), ["in W", "in 0"]),
    ],
)
def test_types_and_times(tmp_path, options, expected):
    rig = logged_on(tmp_path)
    for body in (snapshot(1, 2, "262={id}"), "35=0", snapshot(1, 3, "262={id}")):
        rig.advance(1)
        rig.send(body)
    rig.finish()
    assert kinds(tmp_path, *options) == expected


@pytest.mark.parametrize(
    "body", ["35=Z|131={id}|117=*|298=4", "35=AI|117=*|297=4", "35=j|372=V|380=4"]
)
def test_a_message_that_may_have_ended_every_stream_is_one_of_each_symbols(tmp_path, body):
    rig = logged_on(tmp_path, request="quote", symbols=PAIRS)
    rig.send(body)
    rig.finish()
    assert f"in {body[3 : body.index('|')]}" in kinds(tmp_path, "--symbol", "USD/JPY")


@pytest.mark.parametrize("restarted", [False, True])
def test_a_time_that_was_not_recorded_does_not_pass_for_silence(tmp_path, restarted):
    rig = logged_on(tmp_path, {"rotate_minutes": 1})
    if restarted:
        rig.finish()
        rig.clock.advance(190_000)
        logged_on(tmp_path, clock=rig.clock).finish()
    else:
        rotate(rig)
        rig.finish()[1].unlink()
    span = ("--from", "2026-12-25T10:02Z", "--at", "2026-12-25T10:02:10Z")
    result = fxagg("messages", tmp_path, "--feed", "lp", *span)
    assert "nothing was recorded from 2026-12-25T10:00:00" in result.err


def test_an_lps_text_stays_inside_its_field_and_its_line(tmp_path):
    rig = logged_on(tmp_path)
    sound = rig.message("35=B|58=????????|354=7|355=a|270=9")[:-7]
    sound = sound.replace(b"????????", b"\x1b\n|\\\xff\xc2\x9bz")
    rig.send_bytes(sound + b"10=%03d\x01" % (sum(sound) % 256))
    rig.send_bytes(frame("35=B|\x1b"))
    rig.finish()
    news, garbled = (message for *_, message in lines(tmp_path, "--type", "B"))
    assert r"|58=\x1b\n\x7c\\\xff\x9bz|354=7|355=a\x01270=9|10=" in news
    assert r"|35=B|\x1b|" in garbled


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--feed", "LP"), '"lp"'),
        (("--feed", "lp", "--type", "logot"), 'did you mean "logout"'),
        (("--feed", "lp", "--from", "2027-01-01 00:00"), "after the recording ends"),
        (("--feed", "lp", "--from", "2027-01-01 00:00", "--at", "2026-01-01 00:00"), "later than"),
    ],
)
def test_a_mistake_is_named(tmp_path, options, words):
    logged_on(tmp_path).finish()
    result = fxagg("messages", tmp_path, *options)
    assert (result.status, result.out, words in result.err) == (2, "", True)
