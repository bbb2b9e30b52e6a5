import random

import pytest

from tests.support.rig import Rig

TYPES = ["S", "i", "Z", "b", "AI", "AG", "Y", "j", "3", "f", "h", "d", "y", "BF"]
TAGS = [
    *(131, 117, 55, 48, 63, 6215, 167, 282, 115, 132, 133, 134, 135, 188, 189, 38, 62, 293, 537),
    *(295, 296, 298, 299, 302, 304, 893, 301, 297, 300, 281, 658, 45, 371, 372, 379, 380, 58),
    *(326, 340, 146, 311, 319, 320, 323, 393, 555, 560, 600, 231, 969, 205, 926),
]
VALUES = [
    *("", "0", "1", "2", "3", "4", "5", "-1", "1.085", "9" * 30, "1e400", "Y", "N", "*", "[N/A]"),
    *("EUR/USD", "USDJPY", "M1", "FXFWD", "FXNDF", "a@b", "x" * 3000, "\u00e9\x1b", "{id}"),
]
OPENINGS = ["", "131={id}|", "131={id}|117=q|296=1|302=1|295=1|299=a|132=1.08|134=1|"]
LISTED = "146=3|55=EUR/USD|55=USD/JPY|55=EUR/USD|63=M1"


@pytest.mark.parametrize(
    "settings",
    [
        {"quote_ack": "always", "after_cancel": "request", "max_originators": 2},
        {"mass_quote": "merge", "quote_key": "size", "symbols_per_request": 2},
        {"resolve_symbols": True, "request_security_status": True, "quote_key": "id"},
    ],
)
def test_no_message_from_a_venue_raises_or_leaves_a_stream_without_a_subscription(settings):
    chance = random.Random(4)
    rig = Rig(request="quote", symbols=["EUR/USD", "USD/JPY", "EUR/USD@1M"], **settings)
    steps_with_streams = 0
    for step in range(3000):
        if rig.feed.state != "up" or step % 25 == 0:
            if rig.feed.session:
                rig.disconnect()
            lists = [asked[320] for asked in rig.log_on() if asked.type == "x"]
            # With no list nothing is requested, so only half of the logons go without one.
            if lists and chance.random() < 0.5:
                rig.send(f"35=y|320={lists[0]}|560=0|{LISTED}")
        fields = (
            f"{chance.choice(TAGS)}={chance.choice(VALUES)}" for _ in range(chance.randrange(9))
        )
        rig.send(f"35={chance.choice(TYPES)}|{chance.choice(OPENINGS)}{'|'.join(fields)}")
        rig.advance(100)
        rig.sent()
        owned = {route for each in rig.feed.subscriptions.all for route in each.routes}
        assert set(rig.feed.streams) == owned
        steps_with_streams += bool(owned)
    assert steps_with_streams > 100
