"""Both readers of a shared view, behind one interface."""

import contextlib
import json
import os
import subprocess
from decimal import Decimal

from aggregator.client import SharedBooks, c_header_folder
from tests.support.lp import eventually
from tests.support.needs import program

STRICT = ("-O2", "-Wall", "-Wextra", "-Wpedantic", "-Werror")
# The sanitized tests load a runtime that other programs are not built for.
PLAIN_ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}


def compile_c(source, output, *flags, compiler="cc"):
    command = [program(compiler), *STRICT, f"-I{c_header_folder()}", *flags, source, "-o", output]
    subprocess.run(command, check=True, env=PLAIN_ENVIRONMENT)
    return output


class Readers:
    """Each keeps its place from one call to the next, as an engine's would."""

    def __init__(self, books, process):
        self.python, self._process = books, process

    def c(self, name="EUR/USD"):
        print(name, file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        assert line, f"the C reader ended with {self._process.wait()}"
        return json.loads(line)

    def views(self, name="EUR/USD"):
        """Return the state, reason and bids' prices that each of them sees."""
        book, in_c = self.python.latest(name), self.c(name)
        prices = [Decimal(row[0]).scaleb(-9) for row in in_c["bids"]]
        return [
            (book.state, book.reason, [row.price for row in book.bids]),
            (in_c["state"], in_c["reason"], prices),
        ]

    def see(self, state, reason="", bids=(), name="EUR/USD"):
        seen = self.views(name)
        assert seen == [(state, reason, list(map(Decimal, bids)))] * 2, seen

    async def come_to_see(self, state, reason="", bids=(), name="EUR/USD"):
        wanted = [(state, reason, list(map(Decimal, bids)))] * 2
        await eventually(lambda: self.views(name) == wanted, f"{wanted}, not {self.views(name)}")


@contextlib.contextmanager
def readers_of(path, c_reader):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        SharedBooks(path) as books,
        subprocess.Popen([c_reader, "show", path], env=PLAIN_ENVIRONMENT, **pipes) as process,
    ):
        yield Readers(books, process)
