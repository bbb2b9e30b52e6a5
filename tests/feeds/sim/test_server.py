import asyncio
import socket
import tomllib

import pytest

from feeds.settings.feed import check_runnable, read_feed
from feeds.sim.server import Simulator
from tests.support.lp import Peer, eventually
from tests.support.sim_rig import ebs_request, plain_request


async def log_on(sim, feed):
    host, port = sim.addresses[feed].split(":")
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    sock.connect((host, int(port)))
    peer = Peer(*await asyncio.open_connection(sock=sock), sender="ME", target=feed.upper())
    peer.send("35=A|98=0|108=0|141=Y")
    await peer.expect("A")
    return peer


async def test_prices_flow_on_loopback_and_stopping_logs_out():
    async with Simulator(rate=100) as sim:
        assert {address.split(":")[0] for address in sim.addresses.values()} == {"127.0.0.1"}
        peer = await log_on(sim, "alpha")
        peer.send(plain_request())
        await peer.expect("W")
        await peer.expect("X")
        idle = await log_on(sim, "bravo")
    assert "shutting down" in (await idle.expect("5"))[58]
    await peer.ended.wait()


async def test_a_reader_that_stalls_is_sent_nothing_more_until_it_reads_again():
    async with Simulator(rate=200, symbols=["EUR/USD"]) as sim:
        peer = await log_on(sim, "venue")
        peer.writer.transport.pause_reading()
        for number in range(20):
            peer.send(ebs_request(number, updates=0, tickets=True))
        (acceptor,) = sim.simulation.acceptors
        await eventually(lambda: acceptor.blocked)
        sent = sim.simulation.counts["prices"]
        for _ in range(5):
            before = sim.showing("EUR/USD", "single_ticket")
            await eventually(lambda b=before: sim.showing("EUR/USD", "single_ticket") != b)
        assert sim.simulation.counts["prices"] == sent

        sim.pause()
        peer.writer.transport.resume_reading()
        await eventually(lambda: sim.simulation.counts["prices"] == sent + 20)
        peer.close()


async def test_a_reader_that_stalls_and_keeps_asking_for_replies_is_dropped():
    async with Simulator() as sim:
        peer = await log_on(sim, "alpha")
        peer.writer.transport.pause_reading()
        for _ in range(100):
            peer.send("35=1|112=" + "x" * 30_000)
        await eventually(lambda: sim.simulation.counts["overflows"])
        await eventually(lambda: not sim.simulation.acceptors)
        peer.close()


async def test_a_port_in_use_leaves_none_of_the_others_bound():
    async with Simulator() as first:
        port = int(first.addresses["alpha"].split(":")[1])
        second = Simulator(port=port - 1)
        with pytest.raises(OSError, match="in use"):
            await second.start()
        for address in second.addresses.values():
            socket.create_server(("127.0.0.1", int(address.split(":")[1]))).close()


async def test_the_config_text_holds_the_feed_tables_and_each_is_runnable():
    async with Simulator() as sim:
        names = {"lp_names": {"LP1": "Bänk"}}
        config = tomllib.loads(sim.config_text({"guards": {"max_age_ms": 5}}, **names))
        assert config == {"guards": {"max_age_ms": 5}, "feed": sim.feed_tables(**names)}
    for table in config["feed"]:
        check_runnable(read_feed(table))
