import asyncio
import gc

import pytest
from prometheus_client import CollectorRegistry, Counter

from aggregator.core import pacing
from aggregator.monitoring.metrics import service
from aggregator.monitoring.metrics.scrape import Scrape
from aggregator.monitoring.metrics.service import Monitoring
from book import scorecard
from book.instrument import BookKey
from book.records import BID, StreamEntry
from book.stream import Stream
from tests.support.api import venue
from tests.support.daemon import subscriber
from tests.support.lp import eventually

EURO = '{book="sweepable",symbol="EUR/USD",tenor="SP"}'


async def test_metrics_follow_the_session_the_books_and_the_subscribers():
    async with venue() as ebs, subscriber(ebs.node.addresses["tcp"]) as client:
        await client.subscribe()
        ebs.quote("EUR/USD", {"A": ("1.2", "1.1"), "B": ("0.9999", "1.0001")})
        await client.next()
        gc.collect(0)
        seen = await ebs.api.metrics()
        expected = {
            "fxagg_ready": 1,
            'fxagg_feed_state{feed="ebs",state="up"}': 1,
            'fxagg_feed_state{feed="ebs",state="down"}': 0,
            'fxagg_feed_messages_total{feed="ebs"}': 3,
            'fxagg_streams{feed="ebs",state="live"}': 2,
            'fxagg_holds{feed="ebs",reason="self_crossed"}': 1,
            'fxagg_guard_trips_total{feed="ebs",reason="self_crossed"}': 1,
            f"fxagg_book_lps{EURO}": 1,
            f"fxagg_book_spread_ratio{EURO}": pytest.approx(0.0002),
            'fxagg_subscriptions{endpoint="tcp"}': 1,
            'fxagg_tick_latency_seconds_bucket{le="+Inf"}': 1,
        }
        assert {key: seen[key] for key in expected} == expected
        assert seen[f"fxagg_book_age_seconds{EURO}"] > 0
        assert seen["fxagg_gc_pause_seconds_count"] > 0
        assert seen["fxagg_event_loop_lag_seconds_count"] > 0

        ebs.peer.send(f"35=Y|262={ebs.requests['USD/JPY']}|281=0")
        ebs.peer.send("35=0", seq=99)
        seen = await ebs.api.metrics(lambda seen: seen['fxagg_feed_gaps_total{feed="ebs"}'])
        expected = {
            'fxagg_feed_up{feed="ebs"}': 0,
            'fxagg_feed_rejects_total{feed="ebs"}': 1,
            'fxagg_feed_resyncs_total{cause="loss",feed="ebs"}': 1,
            f"fxagg_book_lps{EURO}": 0,
        }
        assert {key: seen[key] for key in expected} == expected
        assert f"fxagg_book_spread_ratio{EURO}" not in seen


async def test_only_an_lp_that_the_config_names_gets_a_label_of_its_own():
    async with venue({"lp_names": {"A": "north"}}) as ebs:
        ebs.quote("EUR/USD", {f"chosen{n}": ("1.2", "1.1") for n in range(50)})
        seen = await ebs.api.metrics(lambda seen: any("lp_held" in key for key in seen))
    assert [key for key in seen if "chosen" in key] == []
    assert {key for key in seen if "lp_updates" in key} == {
        'fxagg_lp_updates_total{feed="ebs",lp="ebs:north"}',
        'fxagg_lp_updates_total{feed="ebs",lp="ebs:*"}',
    }


async def test_a_family_that_is_written_in_pieces_has_one_heading_and_every_line():
    async with venue() as ebs:
        registry = CollectorRegistry()
        things = Counter("fxagg_things", "Things.", ["n"], registry=registry)
        for n in range(100):
            things.labels(n).inc(n)
        ebs.node.collectors.append(registry)
        text = await ebs.api.get("/metrics")
    assert [line for line in text.splitlines() if "things" in line] == [
        "# HELP fxagg_things_total Things.",
        "# TYPE fxagg_things_total counter",
        *(f'fxagg_things_total{{n="{n}"}} {n}.0' for n in range(100)),
    ]


async def test_ticks_go_through_in_the_middle_of_a_scrape(monkeypatch):
    monkeypatch.setattr(pacing, "SLICE_NS", 0)
    async with venue() as ebs:
        scrape = asyncio.create_task(Scrape(ebs.node, Monitoring.of(ebs.node).scorecards).render())
        await asyncio.sleep(0)
        ebs.quote("EUR/USD", {"A": ("1.1", "1.2")})
        assert b'fxagg_feed_messages_total{feed="ebs"} 3.0' in b"".join(await scrape)


async def test_lps_that_come_and_go_leave_few_cards_and_no_counter_falls(monkeypatch):
    monkeypatch.setattr(scorecard, "SPARE_CARDS", 0)
    monkeypatch.setattr(service, "SAMPLE_EVERY_S", 0.01)
    async with venue({"lp_names": {"A": "named"}, "reconnect_min_ms": 60_000}) as ebs:
        cards, streams = Monitoring.of(ebs.node).scorecards, ebs.node.feeds["ebs"].streams
        await eventually(lambda: len(cards.cards) == 2)
        ebs.peer.close()
        await eventually(lambda: ebs.node.feeds["ebs"].state == "down")
        for name in (f"ebs:N{number}" for number in range(10)):
            stream = Stream(ebs.node.market.book(BookKey("EUR/USD")))
            stream.put(StreamEntry(b"1", BID, 10**9, 10**8, name), streams.lp_named(name))
            stream.commit(1, 1)
            await eventually(lambda name=name: name in cards.cards)
            stream.close()
        await eventually(lambda: set(cards.cards) == {"ebs:named", "ebs:N9"})
        updates = (await ebs.api.metrics())['fxagg_lp_updates_total{feed="ebs",lp="ebs:*"}']
        assert updates == 2 + 10
