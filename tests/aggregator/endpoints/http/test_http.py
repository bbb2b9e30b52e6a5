import asyncio
import contextlib

import aiohttp
import pytest

from tests.support.api import clients
from tests.support.daemon import subscriber
from tests.support.desk import open_desk, tls_for
from tests.support.lp import PATIENCE_S

BOOK = "/api/book?symbol=EUR/USD"


async def call(desk, path, method="GET", **headers):
    async with aiohttp.request(method, f"http://{desk.http}{path}", headers=headers) as response:
        is_json = response.content_type == "application/json"
        return response.status, await (response.json() if is_json else response.text())


async def handshake(desk, **headers):
    async with aiohttp.ClientSession() as session:
        try:
            async with session.ws_connect(f"http://{desk.http}/ws", headers=headers):
                return 101
        except aiohttp.WSServerHandshakeError as error:
            return error.status


async def test_api_book_gives_one_message_of_any_view_and_leaves_no_channel():
    async with open_desk() as desk:
        desk.quote("a", [("1.2", 1), ("1.1", 1)])
        desk.quote("b", [("1.3", 1)])
        desk.quote("c", [("1.4", 1)])
        status, book = await call(desk, f"{BOOK}&view=by_lp&depth=2&lps=a,b&uncross=true")
        assert (status, book["bids"]) == (200, [["1.3", "1", "b"], ["1.2", "1", "a"]])
        _, bands = await call(desk, f"{BOOK}&view=bands&amounts=2,1m")
        assert [band["bid"]["sweep"] for band in bands["bands"]] == [
            {"vwap": "1.35", "worst": "1.3", "value_date": None},
            None,
        ]
        assert not desk.node.hub.channels


async def test_a_bad_query_gets_an_error_that_names_the_cause():
    async with open_desk() as desk:
        for path, wanted, cause in (
            ("/api/book", 400, "symbol"),
            ("/api/book?symbol=GBPNOK", 404, "GBP/NOK"),
            ("/api/book?symbol=%ff%00", 404, "no feed"),
            (f"{BOOK}&depth=deep", 400, "depth"),
            (f"{BOOK}&depth=1&depth=2", 400, "more than once"),
            (f"{BOOK}&size=1e99", 400, "size"),
            (f"{BOOK}&dpeth=1", 400, "dpeth"),
        ):
            status, error = await call(desk, path)
            assert (status, error["type"]) == (wanted, "error"), path
            assert cause in error["message"]


async def test_with_clients_only_probes_and_the_console_files_need_no_token(monkeypatch):
    tables = clients(monkeypatch, all={}, some={"lps": ["a"]})
    async with open_desk(client=tables) as desk:
        for path in ("/healthz", "/readyz", "/"):
            assert (await call(desk, path))[0] not in (401, 403)
        for path in (BOOK, "/api/status", "/metrics"):
            assert (await call(desk, path))[0] == 401
            assert (await call(desk, path, Authorization="Bearer wrong"))[0] == 401
            assert (await call(desk, path, Authorization="bearer all-token"))[0] == 200
        assert (await call(desk, "/metrics", Authorization="Bearer some-token"))[0] == 403
        disable = "/api/lps/lp/disable"
        assert (await call(desk, disable, "POST", Authorization="Bearer all-token"))[0] == 403
        assert not desk.node.market.disabled


async def test_a_page_from_elsewhere_can_neither_read_prices_nor_disable_an_lp():
    async with open_desk(server={"allowed_origins": ["https://desk.example/"]}) as desk:
        for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
            assert await handshake(desk, Origin=origin) == 403
            status, error = await call(desk, "/api/lps/lp/disable", "POST", Origin=origin)
            assert (status, "server.allowed_origins" in error["message"]) == (403, True)
        assert not desk.node.market.disabled
        for origin in (f"http://{desk.http}", "https://desk.example"):
            assert await handshake(desk, Origin=origin) == 101


async def test_an_open_listener_answers_only_to_its_own_names(monkeypatch):
    async with open_desk(server={"allowed_hosts": ["prices.example"]}) as desk:
        for host in ("localhost", "LOCALHOST:80", "[::1]:9871", "[::1]", "prices.example:8000"):
            assert (await call(desk, BOOK, Host=host))[0] == 200
        for host in ("other.example", "127.0.0.1.example:80", "unix:1:2", "unix", ":80", "["):
            status, error = await call(desk, BOOK, Host=host)
            assert (status, "server.allowed_hosts" in error["message"]) == (403, True), host
        assert await handshake(desk, Host="other.example", Origin="http://other.example") == 403
        await desk.reload(client=clients(monkeypatch, a={}))
        assert (await call(desk, BOOK, Host="any.example", Authorization="Bearer a-token"))[
            0
        ] == 200


async def test_a_websocket_library_reads_frames_of_every_length_over_tls(tmp_path, monkeypatch):
    server, authority = tls_for(tmp_path)
    options = {"ssl": authority.client_context(), "headers": {"Authorization": "Bearer a-token"}}
    async with (
        open_desk(server=server, client=clients(monkeypatch, a={})) as desk,
        aiohttp.ClientSession() as session,
        session.ws_connect(f"wss://{desk.http}/ws", compress=15, **options) as socket,
    ):

        async def receive():
            while (message := await socket.receive_json(timeout=PATIENCE_S))["type"] == "heartbeat":
                pass
            return message

        assert not socket.compress
        await socket.ping()
        await socket.send_json({"op": "subscribe", "id": 1, "symbol": "EURUSD"})
        assert [(await receive())["type"] for _ in "12"] == ["subscribed", "book"]
        desk.deep_quote(1, levels=4000)
        assert len((await receive())["bids"]) == 4000
        await socket.close()
        assert socket.close_code == 1000


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HTT"])
async def test_an_http_peer_that_makes_no_request_is_closed(sent):
    async with open_desk(server={"hello_timeout_ms": 100}) as desk, subscriber(desk.http) as peer:
        peer.writer.write(sent)
        # The close is a reset if the time was up before the bytes were read.
        with contextlib.suppress(ConnectionResetError):
            assert await asyncio.wait_for(peer.reader.read(), PATIENCE_S) == b""


async def test_an_http_peer_that_makes_a_bad_request_is_closed_and_not_quoted(caplog):
    async with open_desk() as desk, subscriber(desk.http) as peer:
        peer.writer.write(b"GET / HTTP/1.1\r\nsecret\0\r\n\r\n")
        assert b" 400 " in await asyncio.wait_for(peer.reader.read(), PATIENCE_S)
        assert "secret" not in caplog.text


async def test_http_connections_are_bounded_too():
    async with open_desk(server={"max_connections": 1}) as desk, contextlib.AsyncExitStack() as all:
        peers = [await all.enter_async_context(subscriber(desk.http)) for _ in range(102)]
        reply = await asyncio.wait_for(peers[-1].reader.read(), PATIENCE_S)
        assert b" 503 " in reply
        assert b"server.max_connections" in reply


async def test_pipelined_requests_are_all_answered_in_order_whatever_blank_lines_they_have():
    def get(path):
        return b"GET %b HTTP/1.1\r\nHost: localhost\r\n\r\n" % path

    chunked = b"POST /api/lps/lp/enable HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked"
    chunked += b"\r\n\r\n6\r\n{}\r\n\r\n\r\n0\r\n\r\n"
    requests = [get(b"/healthz"), chunked, b"\r\n\r\n" + get(b"/nowhere"), *[get(b"/readyz")] * 100]
    async with open_desk() as desk, subscriber(desk.http) as client:
        client.writer.write(b"".join(requests))
        codes = []
        for _ in requests:
            await client.reader.readuntil(b"HTTP/1.1 ")
            codes.append(int(await client.reader.readexactly(3)))
        assert codes == [200, 200, 404, *[503] * 100]
