"""`fxagg completion`, with the Tab key pressed in each real shell."""

import contextlib
import os
import pty
import re
import subprocess

import pytest

from aggregator.cli import build_parser, main
from aggregator.commands.completion import PATH_METAVARS, SHELLS, _actions
from tests.support.needs import program

# Each starts without the user's files, loads the script, and has `fxagg` write down its arguments.
RECORD = 'fxagg() { echo "$*" >> ~/typed; }'
STARTS = {
    "bash": (["--norc", "-i"], f"source ~/_fxagg; {RECORD}"),
    "zsh": (["-f", "-i"], f"fpath=(~ $fpath); autoload compinit; compinit -u -D; {RECORD}"),
    "fish": (["-N", "-i"], 'source ~/_fxagg; function fxagg; echo "$argv" >> ~/typed; end'),
}
COMPLETED = {
    "ven\t": "venues",
    "--vers\t": "--version",
    "schema co\t": "schema config",
    "feed resu\t": "feed resubscribe",
    "feed resubscribe ebs --sym\t": "feed resubscribe ebs --symbol",
    "demo --ht\t": "demo --http",
    "lp di\t": "lp disable",
    "completion z\t": "completion zsh",
    "watch EUR/USD --book si\t": "watch EUR/USD --book single_ticket",
    "watch --json --view by\t": "watch --json --view by_lp",
    "schema protocol --encoding m\t": "schema protocol --encoding msgpack",
    "run des\t": "run desk.toml",
    "run my\t": "run my desk.toml",
    "status --config des\t": "status --config desk.toml",
    "explain jou\tf\t": "explain journal/first.fxj",
    "replay desk.toml jou\tf\t": "replay desk.toml journal/first.fxj",
    "export jou\tf\t --table b\t": "export journal/first.fxj --table books",
    # Neither a pair nor a number is a file, and `run` has no such option.
    "watch des\t": "watch des",
    "demo --seconds des\t": "demo --seconds des",
    "demo --fault des\t": "demo --fault des",
    "run --ht\t": "run --ht",
}


def type_into(shell, home, lines):
    """Return all that the terminal showed."""
    shown = b""
    ours, theirs = pty.openpty()
    options, start = STARTS[shell]
    with subprocess.Popen(
        [program("setsid"), "--wait", "--ctty", program(shell), *options],
        cwd=home / "work",
        env={"HOME": str(home), "PATH": os.environ["PATH"], "TERM": "dumb", "LANG": "C.UTF-8"},
        **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
    ):
        os.close(theirs)
        try:
            os.write(ours, "".join(f"{line}\n" for line in (start, *lines, "exit")).encode())
            with contextlib.suppress(OSError):  # which is how a terminal says that the shell left
                while more := os.read(ours, 1 << 16):
                    shown += more
        finally:
            os.close(ours)
    return shown.decode(errors="replace")


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes_commands_options_choices_and_files(shell, tmp_path, capsys):
    assert main(["completion", shell]) == 0
    (tmp_path / "_fxagg").write_text(capsys.readouterr().out)
    (tmp_path / "work" / "journal").mkdir(parents=True)
    for name in ("desk.toml", "my desk.toml", "journal/first.fxj"):
        (tmp_path / "work" / name).touch()
    shown = type_into(shell, tmp_path, [f"fxagg {keys}" for keys in COMPLETED])
    typed = (tmp_path / "typed").read_text().splitlines()
    assert dict(zip(COMPLETED, typed, strict=True)) == COMPLETED
    assert not re.findall(
        r"(?i).*(?:_arguments:|not found|unknown command|no matches|invalid|bad ).*", shown
    )


def test_every_argument_that_is_named_as_a_path_completes_as_one():
    endings = ("config", "file", "files", "dir", "directory", "folder", "path", "journals")
    paths = [action for action in _actions(build_parser()) if action.dest.endswith(endings)]
    assert len(paths) > 10
    assert [each.dest for each in paths if each.metavar not in PATH_METAVARS] == []
