import codecs

import pytest

from aggregator.cli import main
from aggregator.config.config import load_config
from book.fixed import parse_size
from book.instrument import Instrument

FEED = """
[[feed]]
name = "ebs"
connect = ["127.0.0.1:5001"]
sender_comp_id = "ME"
target_comp_id = "EBS"
symbols = ["EUR/USD"]
"""
CLIENT = '[[client]]\nname = "pricer"\nsecret_env = "PRICER_SECRET"\n'


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("PRICER_SECRET", "s3cret")
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    return tmp_path / "fxagg.toml"


def test_a_good_config_exits_0(path, capsys):
    path.write_text(FEED + CLIENT)
    assert main(["check", str(path)]) == 0
    assert "feeds: 1, instruments: 1, clients: 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "key", "fix"),
    [
        (FEED + "simbols = []", 'feed "ebs".simbols', 'did you mean "symbols"?'),
        (FEED + "SenderCompID = 'X'", 'feed "ebs".SenderCompID', '"sender_comp_id"?'),
        (FEED + "venue = 'ebs-drect'", 'feed "ebs".venue', 'did you mean "ebs-direct"?'),
        (FEED + "books = ['single-ticket']", 'feed "ebs".books[0]', '"single_ticket"?'),
        (FEED + "books = 'sweepable'", 'feed "ebs".books', "expected a list"),
        (FEED + "heartbeat_s = '30'", 'feed "ebs".heartbeat_s', "expected a whole number"),
        (FEED + "heartbeat_s = -1", 'feed "ebs".heartbeat_s', ">= 0"),
        (FEED + "default_size = 'lots'", 'feed "ebs".default_size', "not a number"),
        (FEED + "max_spread_bps = nan", 'feed "ebs"', "max_spread_bps must be from 0"),
        (FEED + 'username = "a\\u0001b"', 'feed "ebs".username', "no control characters"),
        (FEED + "password_env = 'NOT_SET'", 'feed "ebs".password_env', "NOT_SET is not set"),
        (FEED + "password_file = 'gone'", 'feed "ebs".password_file', "cannot read"),
        (FEED + "schedule = 'weekdays'", 'feed "ebs".schedule', '"Mon-Fri 08:00-17:00"'),
        (FEED + "[feed.pair.EURUSD]\nmax_age = 1", 'pair."EURUSD".max_age', '"max_age_ms"?'),
        (FEED.replace(":5001", ""), 'feed "ebs".connect', '"host:port"'),
        (FEED.replace("EUR/USD", "EURO"), 'feed "ebs".symbols', "write it like EUR/USD"),
        (FEED.replace('name = "ebs"', ""), "feed number 1.name", "missing"),
        (FEED.replace('"ebs"', '"a:b"'), ".name", "letters, digits"),
        (FEED.replace('sender_comp_id = "ME"', ""), 'feed "ebs".sender_comp_id', "add "),
        (FEED.replace("[[feed]]", "[feed]"), "feed", "write [[feed]]"),
        (FEED.replace("[[feed]]", "[[feeds]]"), "feeds", 'did you mean "feed"?'),
        (FEED + FEED, 'feed "ebs".name', "give each its own"),
        (FEED + "[server]\nhtpp = 'x'", "server.htpp", 'did you mean "http"?'),
        (FEED + "[server]\ntcp = '0.0.0.0:9870'", "server.tcp", "add a [[client]]"),
        (FEED + "[server]\nhttp = '127.0.0.1:9870'", "server.tcp", "give each its own"),
        (FEED + "[server]\ntcp = '9870'", "server.tcp", '"unix:/path"'),
        (FEED + "[[client]]\nname = 'a'", 'client "a".secret_env', "missing"),
        (FEED + "[preset.mine]\nentry_key = 'idd'", 'preset."mine".entry_key', '"id"?'),
        (FEED + "symbols = [", "not valid TOML", "end of document"),
        (FEED.replace("name = ", "name =\u00a0"), "not valid TOML", "no-break space"),
        (FEED.replace('"ME"', "\u201cME\u201d"), "not valid TOML", "left double quotation mark"),
        (f"```toml{FEED}```", "not valid TOML", "remove the lines that start with ```"),
        (FEED + "max_spread_bps = 1e-999999999", 'feed "ebs"', "too many decimals"),
        ("", "feed", "add a [[feed]]"),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_config_exits_2_with_the_file_the_key_and_the_fix(
    path, capsys, command, text, key, fix
):
    path.write_text(text)
    assert main([command, str(path)]) == 2
    error = capsys.readouterr().err
    assert str(path) in error
    assert f"{key}: " in error
    assert fix in error


def test_a_password_written_in_the_file_is_refused_and_not_echoed(path, capsys):
    path.write_text(FEED + 'password = "hunter2"')
    assert main(["check", str(path)]) == 2
    error = capsys.readouterr().err
    assert "password_env" in error
    assert "hunter2" not in error


def test_a_missing_file_exits_2(path, capsys):
    assert main(["check", str(path)]) == 2
    assert "No such file" in capsys.readouterr().err


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(path, save):
    path.write_text(FEED)
    clean = load_config(path)
    path.write_bytes(save(FEED))
    assert load_config(path) == clean


def test_pairs_in_any_spelling_are_one_instrument(path):
    path.write_text(FEED.replace('"EUR/USD"', '"EURUSD", "eur/usd", "EUR-USD", "EUR_USD@m1"'))
    instruments = load_config(path).feeds[0].requests.instruments()
    assert instruments == [Instrument("EUR/USD"), Instrument("EUR/USD", "1M")]


def test_a_decimal_setting_never_passes_through_a_float(path):
    path.write_text(FEED + "default_size = 89999999999.00000001")
    assert load_config(path).feeds[0].dialect.default_size == parse_size("89999999999.00000001")


def test_relative_paths_start_at_the_config_and_not_the_working_folder(path):
    path.with_name("secret").write_text("pw\n")
    path.write_text(FEED + 'password_file = "secret"\n[server]\ntcp = "unix:fxagg.sock"')
    config = load_config(path)
    assert config.feeds[0].link.password() == b"pw"
    assert config.server.tcp == f"unix:{path.parent}/fxagg.sock"
    assert config.server.state_dir == f"{path.parent}/fxagg.state"
