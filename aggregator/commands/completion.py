"""Print a script with which a shell completes fxagg's commands, options and file names.

Save it where your shell looks for completions, and again after each upgrade.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import shtab

SHELLS = ("bash", "zsh", "fish")
# An argument completes as a path if its help calls it one of these. A journal's DIR can be a file.
PATH_METAVARS = ("CONFIG", "DIR", "FILE", "PATH")
_PLACES = (
    "bash: ~/.local/share/bash-completion/completions/fxagg; "
    "zsh: _fxagg, in a folder of $fpath; "
    "fish: ~/.config/fish/completions/fxagg.fish"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=SHELLS, help="the shell to print it for")
    parser.epilog = f"The usual places are, for {_PLACES}."


def run(arguments: argparse.Namespace) -> int:
    parser = arguments.build_parser()
    for action in _actions(parser):
        if action.metavar in PATH_METAVARS or action.type is Path:
            vars(action)["complete"] = shtab.FILE
        elif isinstance(action.metavar, str):
            action.metavar = action.metavar.replace(":", " ")  # zsh would run what follows a colon
    script = shtab.complete(parser, arguments.shell)
    if arguments.shell == "zsh":
        # shtab has zsh complete only the first of a command's closing list of files.
        script = re.sub(r'"\(\*\)(:.*"\n\))', r'"*\1', script)
    print(script)
    return 0


def _actions(parser: argparse.ArgumentParser) -> Iterator[argparse.Action]:
    for action in parser._actions:
        yield action
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from _actions(subparser)
