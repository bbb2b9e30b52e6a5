"""Try one feed: log on, subscribe, listen briefly, and say what came and what would mend the rest.

It exits 0 if every subscription gave prices that would be shown, and 1 if not.
"""

import argparse

import uvloop

from aggregator.commands.onboarding import findings
from aggregator.commands.onboarding.probe_session import (
    ProbeSession,
    add_feed_arguments,
    chosen_feed,
)
from aggregator.commands.onboarding.trials import PriceCapture
from aggregator.terminal.columns import columns
from aggregator.terminal.errors import CommandError

MAX_SECONDS = 3600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_feed_arguments(parser)
    parser.add_argument(
        "--seconds", type=float, default=5, help="how long to listen (default: %(default)s)"
    )


def run(arguments: argparse.Namespace) -> int:
    if not 0 < arguments.seconds <= MAX_SECONDS:
        raise CommandError(f"--seconds must be above 0, and at most {MAX_SECONDS}")
    session = ProbeSession(*chosen_feed(arguments))
    capture = PriceCapture(session.feed.settings)
    session.feed.streams.recorders.append(capture)
    problems = uvloop.run(_listen(session, capture, arguments.seconds))
    if not problems:
        print("\nNo problems found.")
        return 0
    _print_list("Problems", problems)
    _print_list(
        "The prices that came do apply with (likeliest first; check it against the LP's rules)",
        [
            f"{name}, but {outcome.shape.flaw}" if outcome.shape.flaw else name
            for name, outcome in capture.ranked_remedies()
        ],
    )
    return 1


async def _listen(session: ProbeSession, capture: PriceCapture, seconds: float) -> list[str]:
    feed = session.feed
    async with session.logged_on():
        address = session.connector.address
        print(
            f'Logged on to "{feed.name}" at {address}, as venue "{feed.settings.venue}".',
            flush=True,
        )
        await session.until(lambda: False, seconds)
        received = ", ".join(
            f"{count} of 35={name}" for name, count in sorted(capture.types.items())
        )
        print(f"Received {received or 'no application message'}.\n")
        print(columns(findings.HEADING, map(findings.row, feed.subscriptions.all)))
        warnings = [f"{text} (x{n})" if n > 1 else text for text, n in session.warnings.items()]
        _print_list("Logged", warnings)
        _print_list("Notes", findings.notes(feed))
        if session.ending:
            return [f"the session ended: {session.ending}"]
        troubles = {
            "faults": "messages that could not be applied",
            "losses": "gaps or garbled messages",
        }
        counted = [
            f"{text}: {feed.counts[key]}" for key, text in troubles.items() if feed.counts[key]
        ]
        if unsized := feed.streams.decoder.counters()["without_size"]:
            counted.append(f"entries left out for want of a size: {unsized}; set default_size")
        return counted + findings.problems(feed)


def _print_list(title: str, lines: list[str]) -> None:
    if lines:
        print(f"\n{title}:", *(f"  {line}" for line in lines), sep="\n")
