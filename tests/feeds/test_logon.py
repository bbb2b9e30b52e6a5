import pytest

from tests.support.rig import Rig
from tests.support.venue import rows, texts


def presented():
    rig = Rig(credentials="user_request", username="desk", probe_after_ms=0)
    assert texts(rig.log_on(password=b"s3cret")) == ["35=BE|924=1|553=desk|554=s3cret"]
    return rig


def test_nothing_is_asked_for_before_the_user_is_logged_in():
    rig = presented()
    rig.advance(5000)
    assert (rig.feed.state, rig.feed.counts["logons"], rig.sent()) == ("logging_on", 0, [])
    rig.send("35=BF|553=desk|926=1")
    assert (rig.feed.state, [message.type for message in rig.sent()]) == ("up", ["V"])


@pytest.mark.parametrize(
    ("answer", "may_lock"),
    [
        ("35=BF|926=4|927=s3cret is wrong", True),
        ("35=BF|926=3", True),
        ("35=BF|926=2|927=under maintenance", False),
        ("35=j|45=2|372=BE|380=3|58=s3cret", True),
        ("35=5|58=bad password s3cret", True),
    ],
)
def test_a_refused_user_ends_the_session_and_the_password_is_not_repeated(answer, may_lock, caplog):
    rig = presented()
    rig.send(answer)
    (logout,) = rig.sent()
    assert (logout.type, rig.feed.state, rig.feed.password_refused) == ("5", "down", may_lock)
    assert "s3cret" not in rig.feed.reason + logout.text + caplog.text


def test_an_unanswered_user_request_ends_the_session():
    rig = presented()
    rig.advance(10_000)
    assert (rig.feed.state, rig.feed.password_refused) == ("down", False)
    assert "no UserResponse" in rig.feed.reason


def test_a_user_who_is_logged_out_loses_the_prices_and_presents_again():
    rig = presented()
    rig.send("35=BF|926=1")
    rig.send("35=W|262={id}|268=1|269=0|270=1.085|271=1")
    rig.send("35=BF|926=7")
    assert (rows(rig), rig.feed.password_refused) == (([], []), False)
    assert [message.type for message in rig.log_on(password=b"s3cret")] == ["BE"]


def refused(answer, **settings):
    rig = Rig(**settings)
    rig.connect(password=b"s3cret", resume=(1, 60))
    rig.send(answer)
    assert rig.feed.state == "down"
    return rig.feed.password_refused, rig.feed.session.numbers_disputed


@pytest.mark.parametrize(
    "text",
    [
        "Logon failed; subsequent attempts will be ignored",
        "Consequently refused",
        "Subsequent errors will be reported",
        "Login failed (MsgSeqNum=60)",
        "Invalid user, seq 60",
        "Invalid password, sequence number not advanced",
        "MsgSeqNum too low or bad credentials",
        "INVALID_PASSWD seq=1",
        "invalidpassword; try again",
        "Invalid login, please try again",
        "Logon failed, try again",
        "Logon rejected. Session closed",
        "Connection closed",
        "Reason undisclosed",
        "Too many failed attempts; try again later",
        "Not authorised; outside the allowed addresses",
        "User is disabled, already told you",
        "Unknown user, or session already active",
        "Account blocked for maintenance",
        "MsgSeqNum too low|1409=5",
        "",
    ],
)
def test_what_may_be_a_wrong_password_waits_and_resets_no_numbers(text):
    assert refused(f"35=5|58={text}") == (True, False)


@pytest.mark.parametrize(
    "fields",
    [
        "58=MsgSeqNum too low, expecting 554 but received 60",
        "58=Logon failed: invalid sequence number",
        "58=MSGSEQNUM_TOO_LOW",
        "58=bad seq no",
        "1409=9",
        "1409=10",
    ],
)
def test_a_refusal_over_numbers_alone_is_retried_with_a_reset(fields):
    assert refused(f"35=5|{fields}") == (False, True)


@pytest.mark.parametrize(
    "fields",
    [
        "58=Logon rejected: user already logged in",
        "58=Duplicate session; subsequent logons are dropped",
        "58=Logon refused: the market is closed",
        "58=Logon attempt outside of session time",
        "58=Service unavailable, try again later",
        "58=Shutting down",
        "58=Too many requests",
        "1409=7",
    ],
)
def test_a_refusal_that_names_a_passing_cause_is_retried_with_the_same_numbers(fields):
    assert refused(f"35=5|{fields}") == (False, False)


@pytest.mark.parametrize("answer", ["35=j|372=A|380=0|58=no", "35=B|148=x|58=Wrong password"])
def test_a_refusal_need_not_be_a_logout(answer):
    assert refused(answer) == (True, False)


@pytest.mark.parametrize(
    ("priced", "text", "waits"),
    [(False, "Wrong password", True), (False, "bye", False), (True, "Password expired", False)],
)
def test_a_password_can_be_refused_after_the_logon_reply(priced, text, waits):
    rig = Rig()
    rig.log_on()
    if priced:
        rig.send("35=W|262={id}|268=1|269=0|270=1.085|271=1")
    rig.send(f"35=5|58={text}")
    assert rig.feed.password_refused == waits


@pytest.mark.parametrize("setting", [{}, {"hang_up_is_refusal": True}])
def test_a_hang_up_on_our_credentials_is_a_refusal_only_by_the_setting(setting):
    rig = Rig(**setting)
    rig.connect()
    rig.disconnect()
    assert rig.feed.password_refused == bool(setting)
    rig = Rig(credentials="user_request", username="desk", **setting)
    rig.log_on()
    rig.disconnect()
    assert rig.feed.password_refused == bool(setting)


def test_no_other_ending_is_taken_for_a_hang_up_on_our_logon():
    rig = Rig(hang_up_is_refusal=True)
    for end in (
        lambda: rig.advance(10_000),
        lambda: rig.feed.session.log_out("shutting down", rig.clock.now),
        lambda: rig.send("35=5|58=maintenance"),
        lambda: rig.send("35=A|98=0|108=30|141=Y"),
    ):
        rig.connect()
        end()
        rig.disconnect()
        assert (rig.feed.state, rig.feed.password_refused) == ("down", False)
