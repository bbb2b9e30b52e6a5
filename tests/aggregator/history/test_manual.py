"""Runs the commands and programs of docs/history.md, which must print what the page shows."""

import contextlib
import io
import re
import shlex

from tests.support.logs import fxagg
from tests.support.needs import ROOT

PAGE = (ROOT / "docs" / "history.md").read_text()
STEP = re.compile(
    r"```console\n\$ fxagg ([^\n]*)\n(.*?)```|```python\n(.*?)```\n\n```text\n(.*?)```", re.DOTALL
)


def test_the_incident_and_the_backtest_go_as_the_manual_says(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    steps = STEP.findall(PAGE)
    assert len(steps) == PAGE.count("```console") + PAGE.count("```python") == 7
    for command, shown, program, printed in steps:
        if command:
            result = fxagg(*shlex.split(command))
            assert (result.status, result.out + result.err) == (0, shown)
        else:
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(program, {})
            assert out.getvalue() == printed
