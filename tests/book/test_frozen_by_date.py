from tests.support.prices import Desk, snapshot


def test_a_price_that_is_held_for_its_date_leaves_nobody_behind():
    desk = Desk()
    for name in ("a", "b", "c"):
        desk.quote(name, "1.1000", "1.1002", "64=20261229")
    desk.advance(5000)
    desk.quote("b", "1.1005", "1.1007", "64=20261229")
    entries = "269=0|270=1.1005|271=1|64=20261230", "269=1|270=1.1007|271=1|64=20261229"
    desk.rigs["c"].send(snapshot(*entries))
    assert desk.lps() == "a b c"
    desk.quote("c", "1.1005", "1.1007", "64=20261229")
    assert desk.lps() == "b c"
