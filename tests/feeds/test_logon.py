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
