"""The unit, and the example config that goes with it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from aggregator.config.config import load_config
from tests.support.needs import ROOT, program

UNIT = (ROOT / "deploy" / "fxagg.service").read_text()
EXAMPLE = (ROOT / "deploy" / "fxagg.toml").read_text()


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


@pytest.mark.parametrize("with_options", [False, True])
def test_the_example_config_runs_on_what_the_unit_provides(tmp_path, monkeypatch, with_options):
    for name in re.findall(r"^LoadCredential=([\w-]+):", UNIT, re.MULTILINE):
        (tmp_path / name).write_text(f"secret of {name}\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/fxagg")
    path = tmp_path / "fxagg.toml"
    path.write_text(re.sub(r"(?m)^#(?=[\w[])", "", EXAMPLE) if with_options else EXAMPLE)

    config = load_config(path)
    assert config.feeds[0].link.password() == b"secret of ebs-password"
    assert config.state_path("x") == Path("/var/lib/fxagg/x")
    assert config.journal.directory == "/var/lib/fxagg/journal"
    assert bool(config.server.fix) == with_options
