"""Streams that a log's requests make, where nothing in the log ends them."""

import pytest

from tests.support.logs import Log, replay, snapshot


def ask(log, request, action=0, more=""):
    return log.me(f"35=V|262={request}|263={action}|264=0|146=1|55=EUR/USD{more}")


@pytest.mark.parametrize("last_action", [0, 1])
@pytest.mark.parametrize("cited", [True, False])
def test_the_answer_to_a_one_off_request_goes_when_the_next_comes(tmp_path, last_action, cited):
    log = Log()
    for number, action in enumerate((0, 0, last_action), 1):
        ask(log, number, action).lp(snapshot(number, 9, f"262={number}|" * cited + "55=EUR/USD"))
    assert replay(tmp_path, log).bids == {"EUR/USD": ["3"]}


def test_a_one_off_answer_does_not_double_a_subscription(tmp_path):
    log = ask(Log(), "a", 1).lp(snapshot(1, 9))
    ask(log, "b").lp(snapshot(1, 9, "262=b|55=EUR/USD")).lp(snapshot(2, 9))
    assert replay(tmp_path, log).bids == {"EUR/USD": ["2"]}


def test_one_off_answers_for_different_sizes_stand_side_by_side(tmp_path):
    log = Log()
    for size in (1, 2):
        ask(log, size, more=f"|271={size}").lp(snapshot(size, 9, f"262={size}", size))
    assert replay(tmp_path, log).bids == {"EUR/USD": ["2", "1"]}


@pytest.mark.parametrize("cited", [True, False])
def test_contracts_that_share_a_symbol_are_told_apart_by_their_ids(tmp_path, cited):
    log = Log()
    for number in (1, 2, 1):
        log.lp(snapshot(number, 9, f"262=r{number}|" * cited + f"55=FXE|48=c{number}|167=FUT"))
    assert replay(tmp_path, log, "--set", "symbol_tag=48").bids == {"c1": ["1"], "c2": ["2"]}


def test_prices_from_before_a_close_do_not_come_back_in_a_log(tmp_path):
    log = Log().lp(snapshot(1, 2)).lp("35=h|340=3").lp("35=h|340=2")
    assert replay(tmp_path, log).bids == {}
    assert replay(tmp_path, log.lp(snapshot(1, 2))).bids == {"EUR/USD": ["1"]}


def test_an_update_with_no_id_withdraws_a_logs_stream_and_names_the_setting(tmp_path):
    log = Log().lp("35=W|262=a|55=EUR/USD|268=1|269=0|278=a|270=1|271=1")
    result = replay(tmp_path, log.lp("35=X|262=a|268=1|279=1|269=0|270=2|271=1"))
    assert (result.bids, "entry_key" in result.err) == ({}, True)


def test_the_last_part_of_a_snapshot_whose_start_was_bad_is_not_shown(tmp_path):
    log = Log().lp(snapshot("1,5", 2, "262=a|55=EUR/USD|893=N"))
    assert replay(tmp_path, log.lp(snapshot(1, 3, "262=a|55=EUR/USD|893=Y"))).bids == {}
    assert replay(tmp_path, log.lp(snapshot(1, 3, "262=a|55=EUR/USD|893=Y"))).bids


def test_the_last_part_of_a_snapshot_is_not_shown_after_a_miscounted_cancel(tmp_path):
    log = Log().lp(snapshot(2, 3, "262=a|55=EUR/USD|893=N")).lp("35=Z|298=1|295=2|55=USD/JPY")
    assert replay(tmp_path, log.lp(snapshot(1, 3, "262=a|55=EUR/USD|893=Y"))).bids == {}
    assert replay(tmp_path, log.lp(snapshot(1, 3, "262=a|55=EUR/USD|893=Y"))).bids
