import importlib
import subprocess
import sys

import pytest

from aggregator.cli import COMMANDS, main
from tests.support.needs import ROOT


def help_for(capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--help"])
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_the_list_of_commands_has_the_first_line_of_each_ones_help(capsys, name):
    summary = importlib.import_module(f"aggregator.commands.{name}").__doc__.partition("\n")[0]
    assert f"{name} {summary}" in help_for(capsys)
    assert summary in help_for(capsys, name)


def test_listing_the_commands_imports_none_of_them():
    script = (
        "import atexit, sys, aggregator.cli;"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "aggregator.cli.main(['--help'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert "aggregator.cli" in done.stderr.split()
    assert "aggregator.commands" not in done.stderr
