"""A daemon that runs on the shipped config, with the unit's modes and its reload commands."""

import shutil
import stat
import subprocess

import pytest

from feeds.journal.files import journals_in
from tests.deploy.installation import AS_ROOT, GROUP, Installation, manual_mode, unit_mode
from tests.support.api import Api
from tests.support.lp import ScriptedLp
from tests.support.needs import ROOT

MEMBER = 61_001
NEW_FEED = """
[[feed]]
name = "new"
connect = ["{address}"]
sender_comp_id = "ME"
target_comp_id = "LP"
password_file = "secrets/new-password"
symbols = ["EUR/USD"]
"""


@pytest.fixture
async def installed(tmp_path_factory):
    # A short path, as it must hold a unix socket.
    async with ScriptedLp() as lp:
        yield Installation(tmp_path_factory.mktemp("i"), lp)


def member_may(right, path, root):
    """Whether another user in the daemon's group may read ("r") or write ("w") a path."""
    relative = path.relative_to(root)
    if AS_ROOT:
        user = {"user": MEMBER, "group": MEMBER, "extra_groups": [GROUP]}
        return subprocess.run(["test", f"-{right}", relative], cwd=root, **user).returncode == 0
    reaches = all((root / each).stat().st_mode & stat.S_IXGRP for each in relative.parents)
    return reaches and bool(path.stat().st_mode & {"r": stat.S_IRGRP, "w": stat.S_IWGRP}[right])


def leave_the_first_releases_files(state):
    """With the modes that they had under its unit."""
    stored = ROOT / "tests" / "release" / "stored"
    shutil.copytree(stored / "journal", state / "journal", copy_function=shutil.copy)
    for path in journals_in(state / "journal"):
        path.chmod(0o640)
    for name in ("kill-switch.json", "sequence-bank.json"):
        shutil.copy(stored / name, state)
        (state / name).chmod(0o660)
    (state / "journal").chmod(0o770)
    state.chmod(0o750)


@pytest.mark.parametrize("upgraded", [False, True])
async def test_a_member_of_the_group_gets_the_socket_and_no_journal_state_or_secret(
    installed, upgraded
):
    if upgraded:
        leave_the_first_releases_files(installed.state)
    async with installed.start() as running:
        api = Api(running.addresses["http"], "secret of desk-token")
        assert (await api.post("/api/lps/bank/disable"))[0] == 200
        await api.status(lambda status: status["journal"]["written_bytes"])
        private = [path for top in (installed.etc, installed.state) for path in top.glob("**/*")]
        assert {".fxj", ".json", ".toml"} <= {path.suffix for path in private}
        assert installed.secrets / "desk-token" in private

        assert member_may("w", installed.socket, installed.root)
        assert not member_may("w", installed.run, installed.root)
        for path in (installed.etc, installed.state, *private):
            assert [right for right in "rw" if member_may(right, path, installed.root)] == [], path


def test_the_manual_gives_the_units_modes():
    assert manual_mode("/var/lib/fxagg") == unit_mode("StateDirectoryMode")
    assert manual_mode("/run/fxagg") == unit_mode("RuntimeDirectoryMode")


async def test_a_reload_changes_a_secret_and_adds_an_lp_with_a_new_password(installed):
    async with installed.start() as running, ScriptedLp() as lp:
        (installed.secrets / "desk-token").write_text("renewed\n")
        (installed.secrets / "new-password").write_text("brand new\n")
        with installed.config.open("a") as config:
            config.write(NEW_FEED.format(address=lp.address))

        status, errors = await installed.reload(running)
        assert status == 0, errors
        await running.logged("reloaded")
        assert (await lp.log_on()).logon[554] == "brand new"
        for token, expected in (("renewed", 200), ("secret of desk-token", 401)):
            api = Api(running.addresses["http"], token)
            assert (await api.request("GET", "/api/status"))[0] == expected


async def test_a_reload_of_a_bad_file_fails_and_the_daemon_shows_that_it_refused_it(installed):
    async with installed.start() as running:
        (installed.secrets / "bank-password").unlink()
        status, errors = await installed.reload(running)
        assert (status, "bank-password" in errors) == (2, True)
        api = Api(running.addresses["http"], "secret of prometheus-token")
        await api.metrics(lambda samples: samples["fxagg_config_last_reload_successful"] == 0)
