"""Our requests against the order of QuickFIX's dictionaries."""

from xml.etree import ElementTree

import pytest

from feeds.subscriptions import field_order
from tests.support.needs import shared
from tests.support.rig import Rig

EVERYTHING = {
    "symbols": ["EUR/USD@20270315"],
    "sizes": ["5m"],
    "security_type": "FXSPOT",
    "request_currency": True,
}
REQUESTS = [("5.0SP2", "V"), *((version, "R") for version in ("4.2", "4.3", "4.4", "5.0SP2"))]


def dictionary_order(version, msg_type):
    path = shared("quickfix/dictionaries") / f"FIX{version.replace('.', '')}.xml"
    root = ElementTree.parse(path).getroot()
    numbers = {field.get("name"): int(field.get("number")) for field in root.find("fields")}
    components = {each.get("name"): each for each in root.iterfind("components/component")}

    def walk(parent):
        for child in parent:
            if child.tag == "component":
                yield from walk(components[child.get("name")])
            else:
                yield numbers[child.get("name")]
                yield from walk(child)

    return list(walk(root.find(f"messages/message[@msgtype='{msg_type}']")))


@pytest.mark.parametrize(("version", "msg_type"), REQUESTS)
@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"instrument_fields": {"460": 4, "200": "202703", "537": 1}},
        {"symbol_fields": {"EUR/USD": {"460": 4, "207": "X"}}},
        {"symbol_tag": 48, "instrument_fields": {"55": "[N/A]", "22": "8"}},
    ],
)
def test_a_request_is_in_the_order_of_its_dictionary(version, msg_type, extra):
    kind = "quote" if msg_type == "R" else "market_data"
    (request,) = Rig(fix_version=version, request=kind, **EVERYTHING, **extra).log_on()
    order = dictionary_order(version, msg_type)
    written = [tag for tag, _ in request.fields if tag in order]
    assert {15, 64, 167} <= set(written)
    assert written == sorted(written, key=order.index)


@pytest.mark.parametrize(("version", "msg_type"), REQUESTS)
def test_the_tables_are_in_the_order_of_the_dictionaries(version, msg_type):
    table = field_order.MARKET_DATA_REQUEST
    table = field_order.quote_request(version) if msg_type == "R" else table
    order = dictionary_order(version, msg_type)
    known = [tag for tag in table if tag in order and tag != 201]  # which each version moves
    assert len(known) > 15
    assert known == sorted(known, key=order.index)


def test_currency_precedes_the_tenor_in_a_market_data_request():
    (request,) = Rig(**EVERYTHING).log_on()
    assert request.without().endswith(
        "146=1|55=EUR/USD|167=FXFWD|15=EUR|63=B|64=20270315|271=5000000"
    )


def test_a_feeds_own_fields_keep_their_order():
    own = {"9000": "a", "207": "X", "460": 4}
    (request,) = Rig(instrument_fields=own, spot_tenor="SP", tenor_tag=6215).log_on()
    assert request.without().endswith("146=1|55=EUR/USD|9000=a|207=X|460=4|6215=SP")
