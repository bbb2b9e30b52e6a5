"""The unit, and the example config that goes with it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from aggregator.config.config import load_config
from tests.deploy.installation import EXAMPLE, UNIT, write_secrets
from tests.support.needs import ROOT, program


def analyze(tmp_path, *arguments):
    """Look at the unit with its command where this checkout has it."""
    unit = tmp_path / "fxagg.service"
    unit.write_text(UNIT.replace("/opt/fxagg/bin", str(Path(sys.executable).parent)))
    command = [program("systemd-analyze"), *arguments, unit]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    done = analyze(tmp_path, "verify")
    # A key that it does not know is only a warning.
    assert (done.returncode, "fxagg" in done.stdout + done.stderr) == (0, False), done


def test_systemd_rates_the_units_exposure_at_most_2_of_10(tmp_path):
    done = analyze(tmp_path, "security", "--offline=true", "--threshold=20")
    assert done.returncode == 0, done.stdout


def test_a_line_with_no_priority_of_its_own_is_an_error():
    """Such are the reason for a failed start or reload, and the traceback of a crash."""
    assert {"SyslogLevel=err", "StandardError=journal", "StandardOutput=null"} <= {*UNIT.split()}


@pytest.mark.parametrize("with_options", [False, True])
def test_the_example_config_needs_no_variable(tmp_path, monkeypatch, with_options):
    for name in ("CREDENTIALS_DIRECTORY", "STATE_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    text = re.sub(r"(?m)^#(?=[\w[])", "", EXAMPLE) if with_options else EXAMPLE
    (tmp_path / "fxagg.toml").write_text(text)
    write_secrets(tmp_path / "secrets", text)

    config = load_config(tmp_path / "fxagg.toml")
    assert config.feeds[0].link.password() == b"secret of ebs-password"
    assert config.state_path("x") == Path("/var/lib/fxagg/x")
    assert config.journal.directory == "/var/lib/fxagg/journal"
    assert bool(config.server.fix) == bool(config.clients[0].next_secret_file) == with_options


def test_the_first_releases_config_loads_on_what_its_unit_provides(tmp_path, monkeypatch):
    path = Path(__file__).with_name("first_release.toml")
    write_secrets(tmp_path, path.read_text())
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/fxagg")

    config = load_config(path)
    assert config.feeds[0].link.password() == b"secret of ebs-password"
    assert config.state_path("x") == Path("/var/lib/fxagg/x")
    assert config.journal.directory == "/var/lib/fxagg/journal"


def test_no_shipped_file_gives_a_secret_in_a_way_that_a_reload_cannot_change():
    assert re.findall(r"(?m)^(?:\w+Credential|Environment)\w*=", UNIT) == []
    configs = [path.read_text() for path in (ROOT / "deploy").rglob("*.toml")]
    assert EXAMPLE in configs
    assert re.findall(r"\w+_env\b|CREDENTIALS_DIRECTORY", "".join(configs)) == []
