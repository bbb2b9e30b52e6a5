"""`fxagg check` fails on whatever `fxagg run` would, for the user that would run it."""

import os
import tempfile
from pathlib import Path

import pytest

from aggregator.config.config import load_config
from tests.support import api
from tests.support.certificates import Authority
from tests.support.daemon import config_tables, feed_table, toml
from tests.support.logs import fxagg
from tests.support.needs import lacking

FEED = feed_table("127.0.0.1:1", reset_on_logon=False)
SERVICE = 54321


@pytest.fixture
def folder():
    """One that another user can enter, as pytest's own is not."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture
def root():
    if os.geteuid() != 0:
        lacking("root, to act as another user")


def write(folder, **tables):
    (path := folder / "fxagg.toml").write_text(toml(config_tables(FEED, **tables)))
    path.chmod(0o644)
    return path


@pytest.mark.parametrize("name", ["kill-switch.json", "sequence-lp.json"])
async def test_a_cut_state_file_fails_the_check_as_it_does_the_start(folder, name):
    path = write(folder, server={"state_dir": "."})
    assert fxagg("check", path).status == 0
    (folder / name).write_text('{"version":1,"swi')
    checked, (status, _, errors) = fxagg("check", path), await api.fxagg("run", path)
    assert checked.status == status == 2
    assert name in checked.err and errors.endswith(checked.err)


@pytest.mark.parametrize("value", [None, ""])
@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("server.state_dir", {"server": {"state_dir": "$NOT_SET"}}),
        ("journal.directory", {"journal": {"directory": "${NOT_SET}/journal"}}),
        (".path", {"shared_view": [{"path": "$NOT_SET/books"}]}),
    ],
)
def test_an_unset_variable_makes_no_folder(folder, monkeypatch, key, tables, value):
    path = write(folder, **tables)
    if value is not None:
        monkeypatch.setenv("NOT_SET", value)
    for command in ("check", "run"):
        result = fxagg(command, path)
        assert result.status == 2 and f"{key}: $NOT_SET is not set" in result.err
    assert list(folder.iterdir()) == [path]
    # Those that only look up the daemon's address in it have no use for the variable.
    assert load_config(path, runnable=False).feeds
    monkeypatch.setenv("NOT_SET", str(folder))
    assert fxagg("check", path).status == 0


def test_a_key_that_only_root_can_read_fails_for_the_services_user(root, folder):
    both = Path(Authority(folder).issue("127.0.0.1"))
    (key := folder / "server.key").write_bytes(both.read_bytes())
    both.chmod(0o644)
    key.chmod(0o600)
    path = write(folder, server={"tls_cert": both.name, "tls_key": key.name})
    assert fxagg("check", path).status == 0
    result = fxagg("check", path, "--user", SERVICE)
    assert result.status == 2
    assert f"server.tls_key: cannot load {key}: Permission denied" in result.err
    os.chown(key, SERVICE, SERVICE)
    assert fxagg("check", path, "--user", SERVICE).status == 0
    assert (os.geteuid(), os.getegid()) == (0, 0)


def test_folders_that_the_service_cannot_write_to_are_named(root, folder):
    server = {"state_dir": "state", "tcp": "unix:books"}
    path = write(folder, server=server, journal={"directory": "state/journal"})
    result = fxagg("check", path, "--user", SERVICE)
    keys = [line.split(": ")[3] for line in result.err.splitlines()]
    assert (result.status, keys) == (0, ["server.state_dir", "journal.directory", "server.tcp"])
    os.chown(folder, SERVICE, SERVICE)
    assert fxagg("check", path, "--user", SERVICE).err == ""


def test_state_that_is_closed_to_the_service_fails_and_to_anyone_else_only_warns(root, folder):
    path = write(folder, server={"state_dir": "state"})
    (folder / "state").mkdir(0o700)
    result = fxagg("check", path, "--user", SERVICE)
    assert result.status == 2 and "kill-switch.json: Permission denied" in result.err
    os.seteuid(SERVICE)
    try:
        as_another, as_root = fxagg("check", path), fxagg("check", path, "--user", "root")
    finally:
        os.seteuid(0)
    assert as_another.status == 0 and "use sudo and --user" in as_another.err
    assert as_root.status == 2 and "--user needs root" in as_root.err


def test_a_socket_that_could_not_be_made_is_named(folder):
    result = fxagg("check", write(folder, server={"tcp": "unix:$RUN/books"}))
    assert result.status == 0 and f"server.tcp: there is no {folder}/$RUN" in result.err
    result = fxagg("check", write(folder, server={"http": f"unix:{'x' * 108}"}))
    assert result.status == 2 and "over 107 bytes" in result.err


def test_state_that_the_service_keeps_elsewhere_is_not_passed_in_silence(folder, monkeypatch):
    path, own = write(folder), os.geteuid()
    assert "no state was checked" in fxagg("check", path, "--user", own).err
    monkeypatch.setenv("STATE_DIRECTORY", str(folder))
    assert fxagg("check", path, "--user", own).err == ""


def test_an_unknown_user_is_refused(folder):
    result = fxagg("check", write(folder), "--user", "no-such-user")
    assert result.status == 2 and 'there is no user "no-such-user"' in result.err
