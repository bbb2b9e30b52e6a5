"""Each exchange in docs/pricing.md, against a daemon with the page's bids."""

import json
import re

from tests.support.desk import open_desk
from tests.support.needs import ROOT
from tests.support.readers import reader


def cut_to(message, shown):
    """Leave out the keys that the page does."""
    if isinstance(shown, dict):
        return {key: cut_to(message[key], each) for key, each in shown.items()}
    if isinstance(shown, list):
        return [cut_to(*both) for both in zip(message, shown, strict=True)]
    return message


async def test_the_daemon_answers_as_the_page_says():
    page = (ROOT / "docs" / "pricing.md").read_text()
    lines = re.findall(r"^([<>]) (.*(?:\n  .*)*)", page, re.MULTILINE)
    assert len(lines) > 10
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("lp", [("1.1", 1_000_000), ("1.09", 2_000_000)])
        desk.quote("lp", [("150", 550_000), ("149", 5_000_000)], symbol="USD/JPY")
        for direction, text in lines:
            if direction == ">":
                client.send(**json.loads(text))
            else:
                assert cut_to(await client.next(), json.loads(text)) == json.loads(text)
