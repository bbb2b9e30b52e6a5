"""A packet capture is read as its TCP streams, and what it lacks leaves no price up."""

import gzip
import random
import subprocess
import sys
from dataclasses import replace
from functools import partial

import pytest

from feeds.logs.reader import read_logs
from feeds.runtime.playback import Input
from tests.support import logs
from tests.support.captures import LINKS, RST, Connection, pcap, pcapng
from tests.support.logs import Log, fxagg_replay, new_bid, snapshot
from tests.support.needs import ROOT

LOGON = "35=A|98=0|108=30"
LOG = Log().me(LOGON).lp(LOGON).me("35=V|262=a|263=1|146=1|55=EUR/USD")
LOG.lp(new_bid(1, "1.1", symbol="")).lp(new_bid(2, "1.2", symbol=""), ms=100)
LOG.lp("35=X|262=a|268=1|279=2|278=2", ms=200).lp(new_bid(3, "1.15", symbol=""), ms=300)
BIDS = {"EUR/USD": ["1.15", "1.1"]}
PACKETS = Connection().carry(LOG).packets
SPLIT = [part for packet in PACKETS for part in packet.split(37)]
DELETE = 5


@pytest.fixture
def replay(tmp_path):
    return partial(logs.replay, tmp_path)


@pytest.fixture
def read(tmp_path):
    def messages(content):
        (tmp_path / "fix.pcap").write_bytes(content)
        return [each.raw for each in read_logs([Input(str(tmp_path / "fix.pcap"))], 1 << 20)]

    return messages


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("link", sorted(LINKS.keys() - {"wireless"}))
def test_each_link_and_ip_version_is_read(read, link, version):
    assert read(pcap(SPLIT, link, version)) == LOG.messages


@pytest.mark.parametrize(
    "content",
    [
        pcap(SPLIT, order=">"),
        pcap(SPLIT, magic=0xA1B23C4D),
        pcap(SPLIT, order=">", magic=0xA1B23C4D),
        pcapng(SPLIT),
        pcapng(SPLIT, order=">"),
        pcapng(SPLIT, ("ethernet", "cooked_2", "raw")),
        pcapng(SPLIT[:9]) + pcapng(SPLIT[9:], ("loopback",), ">"),
        gzip.compress(pcapng(SPLIT)),
    ],
    ids=["big", "nano", "big_nano", "ng", "ng_big", "interfaces", "sections", "gzip"],
)
def test_each_file_format_gives_the_books_of_the_log(replay, content):
    assert replay(content, "--strict").bids == BIDS


@pytest.mark.parametrize("first_seq", [1000, 2**32 - 200, 2**31 - 200])
@pytest.mark.parametrize("handshake", [False, True])
def test_segments_may_be_repeated_overlapping_and_in_any_order(read, first_seq, handshake):
    generator = random.Random(1)
    connection = Connection(first_seq=first_seq)
    packets = (connection.open() if handshake else connection).carry(LOG).packets
    for _ in range(30):
        parts = [packet for packet in packets if not packet.payload]
        for packet in packets:
            for _ in range(generator.randint(1, 3)):
                parts += packet.split(generator.randint(1, 120))
        generator.shuffle(parts)
        got = read(pcap(parts))
        for sender in (b"49=LP", b"49=ME"):
            assert [m for m in got if sender in m] == [m for m in LOG.messages if sender in m]
        assert len(got) == len(LOG.messages)


def test_connections_that_interleave_are_kept_apart(replay):
    a, b = (
        Connection(port).carry(Log().lp(snapshot(bid, "1.3"), name)).packets[0].split(20)
        for port, name, bid in ((1, "A", "1.1"), (2, "B", "1.2"))
    )
    web = Connection(3).send("lp", b"HTTP/1.1 200 OK\r\n")
    mixed = [packet for pair in zip(a, b, strict=True) for packet in (*pair, web)]
    assert replay(pcap(mixed), "--strict").bids == {"EUR/USD": ["1.2", "1.1"]}


def test_a_late_segment_does_not_bring_prices_back_after_a_logout(replay):
    log = Log().lp(snapshot("1.1", "1.3")).lp(snapshot("1.2", "1.3")).me("35=5")
    first, second, logout = Connection().carry(log).packets
    assert replay(pcap([second, logout, first])).bids == {}


def test_a_capture_may_start_inside_a_message(replay):
    assert replay(pcap([PACKETS[4].part(30), *PACKETS[5:]])).bids == {"a": ["1.15"]}


@pytest.mark.parametrize(
    "left",
    [
        [],
        [PACKETS[DELETE].part(0, 50)],
        [PACKETS[DELETE].part(50)],
        [replace(PACKETS[DELETE], snap=96)],
        [replace(PACKETS[DELETE], snap=40)],
    ],
    ids=["all", "end", "start", "snapped", "snapped_in_header"],
)
def test_missing_bytes_withdraw_what_they_could_have_deleted(replay, left):
    content = pcap([*PACKETS[:DELETE], *left, *PACKETS[DELETE + 1 :]])
    result = replay(content)
    assert result.bids == {"EUR/USD": ["1.15"]}
    assert "bytes missing from the capture: 1" in result.err
    assert replay(content, "--at", "20261225-10:00:00.100").bids == {"EUR/USD": ["1.2", "1.1"]}
    assert replay(content, "--at", "20261225-10:00:00.250").bids == {}
    strict = replay(content, "--strict")
    assert (strict.status, "fix.log, packet " in strict.err) == (2, True)


def test_the_ends_of_two_messages_are_not_spliced(replay):
    log = Log().lp(snapshot("1.1", "1.3")).lp(snapshot("1.25", "1.35")).lp(snapshot("1.19", "1.21"))
    whole, second, third = Connection().carry(log).packets
    at = second.payload.index(b"270=1.25") + 7
    assert replay(pcap([whole, second.part(0, at), third.part(at)])).bids == {}


@pytest.mark.parametrize("sign", ["snapped", "ack", "next_seq"])
def test_a_loss_at_the_very_end_is_noticed(replay, sign):
    connection = Connection().carry(Log().lp(snapshot("1.1", "1.3")))
    connection.send("me")
    kept = list(connection.packets)
    lost = connection.send("lp", Log().lp(snapshot("1.2", "1.3"), seq=2).messages[0])
    assert replay(pcap(kept)).bids == {"EUR/USD": ["1.1"]}
    signs = {"snapped": replace(lost, snap=58), "ack": connection.send("me")}
    signs["next_seq"] = connection.send("lp")
    assert replay(pcap([*kept, signs[sign]])).bids == {}


def snapshot_part(bid, last):
    return snapshot(bid, "1.3", f"262=a|55=EUR/USD|893={last}")


def test_a_loss_inside_a_snapshot_in_parts_withdraws_the_whole_of_it(replay):
    log = Log()
    for bid, last in (("1.2", "N"), ("1.1", "N"), ("1.0", "Y"), ("1.15", "Y")):
        log.lp(snapshot_part(bid, last))
    first, middle, last, anew = Connection().carry(log).packets
    assert replay(pcap([first, middle, last])).bids == {"EUR/USD": ["1.2", "1.1", "1"]}
    assert replay(pcap([first, last])).bids == {}
    assert replay(pcap([first, last, anew])).bids == {"EUR/USD": ["1.15"]}


def quote_set_part(bid, last):
    return f"35=i|117=q|131=a|296=1|302=1|311=EUR/USD|893={last}|295=1|299={bid}|132={bid}|134=1"


@pytest.mark.parametrize("part", [snapshot_part, quote_set_part])
@pytest.mark.parametrize("earlier", [0, 1], ids=["first_price", "later_price"])
@pytest.mark.parametrize("lost", [1, 2])
def test_a_snapshot_whose_first_parts_are_lost_is_not_shown(replay, part, earlier, lost):
    log = Log().lp(LOGON)
    for bid, last in [("1.05", "Y")] * earlier + [("1.2", "N"), ("1.1", "N"), ("1.0", "Y")]:
        log.lp(part(bid, last))
    *packets, anew = Connection().carry(log.lp(part("1.15", "Y"))).packets
    assert replay(pcap(packets)).bids == {"EUR/USD": ["1.2", "1.1", "1"]}
    del packets[1 + earlier : 1 + earlier + lost]
    result = replay(pcap(packets))
    assert (result.bids, "its first parts may be missing" in result.err) == ({}, True)
    assert replay(pcap([*packets, anew])).bids == {"EUR/USD": ["1.15"]}


@pytest.mark.parametrize(
    ("between", "ms"),
    [("35=W|262=b|55=USD/JPY|268=0", 1001), (LOGON, 0)],
    ids=["a_second_later", "after_a_logon"],
)
def test_a_snapshot_that_cannot_have_begun_in_a_loss_is_shown(replay, between, ms):
    log = Log().lp(snapshot_part("1.1", "Y")).lp("35=0").lp(between)
    first, _, *rest = Connection().carry(log.lp(snapshot_part("1.2", "Y"), ms=ms)).packets
    assert replay(pcap([first, *rest])).bids == {"EUR/USD": ["1.2"]}


def test_a_quote_set_that_its_total_shows_to_be_whole_is_shown_after_a_loss(replay):
    whole = quote_set_part("1.2", "Y").replace("|893", "|304=1|893")
    first, _, last = Connection().carry(Log().lp(LOGON).lp("35=0").lp(whole)).packets
    assert replay(pcap([first, last])).bids == {"EUR/USD": ["1.2"]}


def counted_part(bid):
    return quote_set_part(bid, "N").replace("893=N", "304=2")


def test_quote_sets_that_only_a_count_divides_are_not_spliced_after_a_loss(replay):
    log = Log().lp(LOGON)
    for number, bid in enumerate(("1.21", "1.2", "1.11", "1.1", "1.01")):
        log.lp(counted_part(bid), ms=1000 * number)
    log.lp(LOGON).lp(counted_part("1.16")).lp(counted_part("1.15"))
    logon, lost, *rest = Connection().carry(log).packets
    assert replay(pcap([logon, lost, *rest[:3]])).bids == {"EUR/USD": ["1.11", "1.1"]}
    assert [replay(pcap([logon, *rest[:end]])).bids for end in range(1, 7)] == [{}] * 6
    assert replay(pcap([logon, *rest])).bids == {"EUR/USD": ["1.16", "1.15"]}


def test_a_quote_set_does_not_run_on_into_the_next_session(replay):
    log = Log().lp(counted_part("1.21")).lp(LOGON).lp(counted_part("1.11"))
    assert replay(bytes(log)).bids == {}
    assert replay(bytes(log.lp(counted_part("1.1")))).bids == {"EUR/USD": ["1.11", "1.1"]}


@pytest.mark.parametrize("part", [snapshot_part, quote_set_part])
@pytest.mark.parametrize("garbled", ["|junk", ""], ids=["first_part", "between_the_parts"])
def test_a_garbled_message_is_a_loss_to_a_snapshot_in_parts(replay, part, garbled):
    log = Log().lp(part("1.2", "N") + garbled).lp("35=0" if garbled else "35=0|junk")
    assert replay(bytes(log.lp(part("1.0", "Y")))).bids == {}
    assert replay(bytes(log.lp(part("1.15", "Y")))).bids == {"EUR/USD": ["1.15"]}


def test_a_loss_just_after_the_handshake_is_noticed(replay):
    packets = Connection().open().carry(LOG).packets
    del packets[4]  # the LP's Logon
    result = replay(pcap(packets))
    assert (result.bids, "bytes missing from the capture: 1" in result.err) == (BIDS, True)


def test_a_loss_leaves_other_feeds_alone(replay):
    other = Connection(2).carry(Log().lp(snapshot("1.05", "1.3"), "B")).packets
    content = pcap([*other, *PACKETS[:DELETE], PACKETS[DELETE + 1]])
    assert replay(content).bids == {"EUR/USD": ["1.15", "1.05"]}


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_file_that_is_cut_short_is_read_up_to_the_cut(replay, write):
    content = write(PACKETS)[:-40]
    result = replay(content)
    assert result.bids == {"EUR/USD": ["1.1"]}
    assert "capture cut short or damaged: 1" in result.err
    assert replay(content, "--strict").status == 2


def test_a_message_that_two_files_share_leaves_no_price_up(tmp_path):
    (tmp_path / "1").write_bytes(pcap([*PACKETS[:DELETE], PACKETS[DELETE].part(0, 50)]))
    (tmp_path / "2").write_bytes(pcap([PACKETS[DELETE].part(50), *PACKETS[DELETE + 1 :]]))
    assert fxagg_replay(tmp_path / "1", "--json").bids == {"EUR/USD": ["1.2", "1.1"]}
    assert fxagg_replay(tmp_path / "1", tmp_path / "2", "--json").bids == {"EUR/USD": ["1.15"]}


@pytest.mark.parametrize("reset", [False, True])
def test_a_closed_connection_is_withdrawn_if_the_capture_goes_on(replay, reset):
    connection = Connection().open().carry(LOG)
    connection.send("me", flags=RST) if reset else connection.close()
    at_the_end = replay(pcap(connection.packets), "--strict")
    assert (at_the_end.bids, "closed at the end" in at_the_end.err) == (BIDS, True)
    other = Connection(2).carry(Log().lp(snapshot(150, 151, "55=USD/JPY"), "B", ms=400)).packets
    assert replay(pcap(connection.packets + other), "--strict").bids == {"USD/JPY": ["150"]}
    assert replay(pcap(connection.packets + other), "--last").bids == BIDS | {"USD/JPY": ["150"]}


@pytest.mark.parametrize("port", [50000, 50001])
def test_a_session_may_move_to_a_new_connection(replay, port):
    old = Connection().open().carry(LOG)
    log = Log().lp(LOGON, ms=500).lp(new_bid(1, "1.01")).lp(new_bid(2, "1.02"))
    *new, last = Connection(port, first_seq=500).open().carry(log).packets
    packets = [*old.packets, *new]
    if port != 50000:
        packets += old.close().packets[-3:]
    assert replay(pcap([*packets, last]), "--strict").bids == {"EUR/USD": ["1.02", "1.01"]}


TLS = Connection(4).send("lp", b"\x17\x03\x03\x00\x20" + bytes(range(32)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcap([TLS]), "encrypted with TLS"),
        (pcap(PACKETS, "wireless"), "link type, 105"),
        (pcap([replace(packet, snap=96) for packet in PACKETS]), "tcpdump -s 0"),
        (pcap(PACKETS)[:10], "cut short or damaged"),
        (pcap(Connection().open().packets), "its 3 packets"),
    ],
    ids=["tls", "link", "snapped", "cut", "no_data"],
)
def test_a_capture_with_nothing_to_read_says_why(replay, content, cause):
    result = replay(content)
    assert (result.status, cause in result.err) == (2, True)


def test_tls_beside_plain_fix_is_counted(replay):
    result = replay(pcap([TLS, *PACKETS]))
    assert (result.bids, "encrypted with TLS, skipped: 1" in result.err) == (BIDS, True)


@pytest.mark.parametrize(
    "content", [pcap(SPLIT, version=6), pcapng(SPLIT, ("vlan", "raw"))], ids=["pcap", "pcapng"]
)
def test_no_damaged_capture_ends_in_a_traceback(replay, content):
    generator = random.Random(3)
    statuses = set()
    for _ in range(100):
        damaged = bytearray(content)
        for _ in range(generator.choice([1, 5, 50])):
            damaged[generator.randrange(12, len(damaged))] = generator.randrange(256)
        statuses.add(replay(damaged).status)
    assert statuses == {0, 2}


def test_the_capture_library_is_not_imported_until_a_capture_is_read():
    code = "import sys, aggregator.commands.run, aggregator.commands.replay; print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=ROOT, text=True)
    assert {"feeds.logs.reader", "dpkt"} & set(shown.stdout.split()) == {"feeds.logs.reader"}
