import random
import re

import msgspec
import pytest

from feeds.journal.files import read_blocks
from feeds.journal.secrets import clean_prices
from feeds.runtime.playback import Input
from tests.support.recorded import PATIENT, Recorded
from tests.support.wire import frame

PASSWORDS = [b"hunter2", b"1.1"]
TEXTS = [
    "firm",
    "a=b",
    "hunter2",
    "at 1.1!",
    "554=x",
    "1554=x",
    "96=",
    "see 925=new",
    "é",
    "9" * 30,
]


def masked(text):
    text = text.replace("hunter2", "***").replace("1.1", "***")
    return re.sub(r"(?<!\d)(91|96|554|925|1402|1404)=[^|]*", r"\1=***", text)


def any_price(generator):
    """Return a message's body, and what should be stored of it."""
    pairs = [("35=W|270=1.1", "35=W|270=1.1")]
    for _ in range(generator.randrange(3)):
        text, kind = generator.choice(TEXTS), generator.randrange(4)
        before, after = (text, masked(text)) if kind < 2 else (text, "***")
        if kind == 1:
            before, after = f"{before}|58=z", f"{after}|58=z"  # a data field can hold an SOH
        form = ("58={1}", "354={0}|355={1}", "554={1}", "95={0}|96={1}")[kind]
        pairs.append(tuple(form.format(len(each.encode()), each) for each in (before, after)))
    return tuple(frame("|".join(each)) for each in zip(*pairs, strict=True))


def test_prices_lose_their_secrets_and_nothing_else():
    generator, changed = random.Random(1), 0
    for _ in range(2000):
        prices = [any_price(generator) for _ in range(generator.randint(1, 3))]
        sent, stored = (b"".join(each) for each in zip(*prices, strict=True))
        cleaned = clean_prices(sent, PASSWORDS)
        assert cleaned == stored
        assert (cleaned is sent) == (sent == stored)
        changed += sent != stored
    assert 500 < changed < 1900


@pytest.mark.parametrize("rest", ["x|554=hidden", "95=99|96=hidden"])
def test_a_price_that_cannot_be_searched_is_left_out(rest):
    sound = frame("35=W|270=1")
    assert clean_prices(sound + frame(f"35=W|{rest}"), ()) == sound


@pytest.mark.parametrize("credentials", ["logon", "password_only", "raw_data", "user_request"])
def test_no_secret_that_we_send_is_stored(tmp_path, credentials):
    settings = {
        "username": "desk",
        "credentials": credentials,
        "logon_fields": {"9000": "api-key", "9001": "long-api-token"},
    }
    rig = Recorded(tmp_path, **PATIENT | settings)
    rig.connect(password=b"hunter2")
    rig.send("35=A|98=0|108=0|141=Y|9000=api-key")
    assert b"hunter2" in b"".join(each.raw for each in rig.sent())
    rig.send("35=Y|262={id}|58=no pair for hunter2 or long-api-token")
    rig.journal.flush(rig.clock.now)
    rig.feed.streams.recorders[0].restate()
    [file] = rig.finish()
    stored = b"".join(map(msgspec.msgpack.encode, read_blocks(Input(str(file)))))
    assert not re.search(b"hunter2|api-key|api-token", stored)
    assert b"9000=***" in stored and re.search(rb"\x01(554|96)=\*\*\*", stored)
