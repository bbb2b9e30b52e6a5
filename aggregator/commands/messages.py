"""Print one feed's FIX conversation from a journal, in both directions.

Each line has fxagg's time, `in` or `out`, and the message, and `fxagg replay` reads these lines as
a log. Passwords are masked, and a bar, a backslash or an unprintable character in a value is
escaped. Both --from and --at are included. --symbol keeps the messages that could be for the pair,
which leaves out Logons and heartbeats. --type also takes the groups `prices` and `admin`. Two
nodes' sessions of one feed come one after the other.
"""

import argparse
import sys

from aggregator.history import journals
from aggregator.history.conversation import Conversation, message_types
from aggregator.history.options import (
    add_filters,
    add_journals,
    check_names,
    listed,
    print_remarks,
    read_filters,
)
from aggregator.terminal.errors import CommandError
from feeds.runtime.playback import PlaybackError

LACKS = "what fxagg sent, the LP's TestRequests, resend traffic, and messages that came in a gap"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_journals(parser)
    add("--feed", required=True, metavar="NAME", help="the feed")
    add_filters(parser)
    types = "a MsgType(35) or its name, such as W or Logout; may be a list"
    add("--type", action="extend", type=listed(message_types), default=[], help=types)


def run(arguments: argparse.Namespace) -> int:
    from_ns, until_ns, symbols = read_filters(arguments)
    types, count = frozenset().union(*arguments.type), 0
    try:
        talk = Conversation(journals.journals(arguments.journals), arguments.feed, symbols, types)
        for each in talk.read(from_ns, until_ns):
            sys.stdout.write(f"{each.line()}\n")
            count += 1
        journals.check_overlap(talk.first_ns, talk.last_ns, from_ns, until_ns)
    except PlaybackError as error:
        raise CommandError(str(error)) from None
    check_names("feed", [arguments.feed], talk.feeds)
    remarks = [f"{count:,} message{'s' * (count != 1)}", *talk.faults]
    remarks += [f"the feed did not ask for {name}" for name in symbols.unmatched(talk.instruments)]
    if not count and any(each.islower() for each in types):
        remarks.append("letter case matters in a MsgType(35): a snapshot is W, and not w")
    print_remarks(remarks + [journals.of_first_format(LACKS)] * (1 in talk.versions))
    return 0
