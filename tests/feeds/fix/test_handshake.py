"""Logons at which the two sides' numbers do not simply agree."""

import pytest

from tests.support.rig import Rig
from tests.support.venue import rows

LOGON = "35=A|98=0|108=30"
PRICE = "35=W|262={id}|268=1|269=0|270=1.085|271=1"


def connected(resume=None, **settings):
    rig = Rig(probe_after_ms=0, **settings)
    rig.connect(resume=resume)
    (rig.logon,) = rig.sent()
    return rig


def sent(rig):
    return [f"#{m[34]} {'35=V' if m.type == 'V' else m.without(122)}" for m in rig.sent()]


def works(rig):
    rig.send(PRICE)
    rig.advance(6000)
    return (rig.feed.state, rows(rig)[0]) == ("up", ["1.085 1 lp"])


@pytest.mark.parametrize(("resume", "expected"), [(None, ["1"]), ((50, 60), ["50"])])
def test_next_expected_is_sent_only_by_the_setting(resume, expected):
    assert connected(resume, next_expected_msg_seq_num=True).logon.all(789) == expected
    assert 789 not in connected(resume).logon


def test_next_expected_replaces_one_in_logon_fields():
    rig = connected((50, 60), next_expected_msg_seq_num=True, logon_fields={"789": 1})
    assert rig.logon.all(789) == ["50"]


@pytest.mark.parametrize(
    ("theirs", "fill"), [(61, []), (55, ["#55 35=4|43=Y|123=Y|36=61"])], ids=["level", "behind"]
)
def test_what_the_peers_next_expected_says_it_missed_is_filled_unasked(theirs, fill):
    rig = connected((50, 60), next_expected_msg_seq_num=True)
    rig.send(f"{LOGON}|789={theirs}", seq=50)
    assert sent(rig) == [*fill, "#61 35=V"]
    assert works(rig)


@pytest.mark.parametrize(
    ("theirs", "reason", "disputed"),
    [
        ("62", "NextExpectedMsgSeqNum(789) is 62, and our last MsgSeqNum was 60", True),
        ("x", "NextExpectedMsgSeqNum(789) cannot be read", False),
    ],
)
def test_a_next_expected_that_cannot_be_met_ends_the_session(theirs, reason, disputed):
    rig = connected((50, 60), next_expected_msg_seq_num=True)
    rig.send(f"{LOGON}|789={theirs}", seq=50)
    assert ([m.type for m in rig.sent()], rig.feed.state) == (["5"], "down")
    assert reason in rig.feed.reason
    assert rig.feed.session.numbers_disputed == disputed


@pytest.mark.parametrize(("field", "asked"), [("789=61", []), ("", ["#61 35=2|7=50|16=0"])])
def test_a_peer_that_states_next_expected_is_left_to_fill_our_gap(field, asked):
    rig = connected((50, 60), next_expected_msg_seq_num=True)
    rig.send(f"{LOGON}|{field}", seq=53)
    assert (sent(rig), rig.feed.state) == (asked, "recovering")
    rig.send("35=4|43=Y|123=Y|36=54", seq=50)
    rig.seq = 54
    assert works(rig)


def test_a_peer_that_states_next_expected_and_fills_nothing_is_asked():
    rig = connected((50, 60), next_expected_msg_seq_num=True)
    rig.send(f"{LOGON}|789=61", seq=53)
    assert sent(rig) == []
    rig.send("35=0")
    assert sent(rig) == ["#61 35=2|7=50|16=0"]


def test_next_expected_counts_the_logon_that_resets_in_mid_session():
    rig = connected(next_expected_msg_seq_num=True)
    rig.send(f"{LOGON}|141=Y|789=2")
    rig.sent()
    rig.send(f"{LOGON}|141=Y|789=1", seq=1)
    assert sent(rig)[0] == f"#1 {LOGON}|141=Y|789=2"


@pytest.mark.parametrize(
    ("resume", "request_seq", "logon_seq", "first", "ours"),
    [((50, 60), 50, 51, 55, 61), (None, 1, 2, 1, 2), (None, 1, 1, 1, 2), (None, 70, 71, 1, 2)],
)
def test_a_resend_request_before_the_logon_reply_is_answered_at_once(
    resume, request_seq, logon_seq, first, ours
):
    rig = connected(resume)
    rig.send(f"35=2|7={first}|16=0", seq=request_seq)
    assert (sent(rig), rig.feed.state) == ([f"#{first} 35=4|43=Y|123=Y|36={ours}"], "logging_on")
    rig.send(LOGON, seq=logon_seq)
    assert sent(rig) == [f"#{ours} 35=V"]
    assert works(rig)


def test_a_resend_request_before_the_logon_reply_for_what_we_never_sent_is_named():
    rig = connected()
    rig.send("35=2|7=57|16=0")
    assert rig.feed.reason == (
        "the peer's BeginSeqNo(7) is 57, and our last MsgSeqNum was 1; see reset_on_logon"
    )


def test_resend_requests_do_not_put_off_the_logon_deadline():
    rig = connected()
    for _ in range(10):
        assert rig.feed.state == "logging_on"
        rig.send("35=2|7=1|16=0")
        rig.advance(1000)
    assert rig.feed.reason == "no Logon reply within logon_timeout_ms"


@pytest.mark.parametrize("echo", ["", "141=Y"])
def test_a_venue_that_ignores_our_reset_is_followed_from_its_own_number(echo, caplog):
    rig = connected()
    rig.send(f"{LOGON}|{echo}", seq=500)
    assert sent(rig) == ["#2 35=V"]
    assert works(rig)
    assert "despite 141=Y" in caplog.text
    rig.send(PRICE, seq=503)
    assert (rows(rig), rig.feed.state) == (([], []), "recovering")


@pytest.mark.parametrize("replies", [False, True])
def test_a_venue_that_ignores_our_reset_and_wants_our_old_numbers_is_named(replies):
    rig = connected()
    rig.seq = 500
    if replies:
        rig.send(LOGON)
    rig.send("35=5|58=MsgSeqNum too low, expecting 57")
    assert rig.feed.reason.endswith("despite 141=Y; see reset_on_logon")
