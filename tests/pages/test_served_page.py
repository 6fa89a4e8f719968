"""`--serve`, by plain requests and in headless Chromium."""

import json
import os
import socket

import pytest

from entrosketch.service import page_server
from entrosketch.service import running as service_loop
from tests.flows.build import Flow, v5
from tests.pages.test_report import MARKUP
from tests.service.running import FLOOD, TARGET, InThread, fetch, live_traffic, send, wait_for

_TIMES_IN_VIEW = "chart.layout.xaxis.range.map((at) => windows.start[firstAtOrAfter(at)])"


@pytest.fixture(autouse=True)
def quick_refresh(monkeypatch):
    monkeypatch.setattr(page_server, "_LEAST_REFRESH_SECONDS", 0)
    monkeypatch.setattr(page_server, "_MOST_REFRESH_SECONDS", 0)


def test_the_page_follows_a_flood_and_keeps_its_zoom(tmp_path, tab, monkeypatch):
    monkeypatch.setattr(service_loop, "LIVE_HISTORY", 20)  # so that the axis moves under the zoom
    with live_traffic(tmp_path, serve=0, history=1000) as running:
        origin = f"http://{running.address_of('page')}"
        running.feed(0, FLOOD[0] - 2)
        tab.open(f"{origin}/")
        tab.wait_for(f"listening && data.seen == {FLOOD[0] - 3}")
        assert tab.texts("#open-cards .card") == []
        x, y, width, height = tab.box_of(".nsewdrag")
        tab.drag((x + 0.6 * width, y + height / 2), (x + 0.9 * width, y + height / 2))
        tab.wait_for("zoom")
        zoomed = tab.value(_TIMES_IN_VIEW)
        assert 30 < zoomed[1] - zoomed[0] < 70

        running.feed(FLOOD[0] - 2, FLOOD[-1])
        tab.wait_for(f"data.seen == {FLOOD[-1] - 1}")
        assert tab.value(_TIMES_IN_VIEW) == zoomed
        assert TARGET in tab.texts("section:first-of-type .headline")[0]
        tab.call("Browser.grantPermissions", origin=origin, permissions=["clipboardReadWrite"])
        x, y, *_ = tab.box_of("#open-cards .copy")
        tab.drag((x + 5, y + 5), (x + 5, y + 5))
        tab.wait_for("document.querySelector('.copy').textContent == 'Copied'")
        assert tab.value("navigator.clipboard.readText()") == running.windows[-1].alarm.filter.pcap
    tab.wait_for("byId('state').textContent.startsWith('No answer')")


def test_keys_that_arrive_later_stay_text(tmp_path, tab):
    def rows(keys):
        return "".join(json.dumps({MARKUP: key}) + "\n" for key in keys).encode()

    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDWR), "wb") as pipe:
        pipe.write(rows(["user 0"] * 2))
        pipe.flush()
        with InThread(tmp_path / "pipe", serve=0, history=99, window="100events") as running:
            tab.open(f"http://{running.address_of('page')}/")
            pipe.write(rows([*(f"user {n % 100}" for n in range(2, 1500)), *[MARKUP] * 300]))
            pipe.flush()
            tab.wait_for("document.querySelector('#open-cards .card')")
            assert tab.texts(".headline") == [f"shift in {MARKUP} towards {MARKUP}"]
            assert tab.texts("img, b") == []


def test_exporters_and_drops_are_shown(tab):
    with InThread(serve=0, window="1000events") as running:
        send(running.urls[0], v5([Flow()] * 2), b"junk")
        tab.open(f"http://{running.address_of('page')}/")
        tab.wait_for("byId('drops').textContent.includes('malformed')")
        row = tab.texts("#exporters td")
        assert (row[0], row[3], row[4]) == ("127.0.0.1", "1", "2")
        assert tab.texts("#drops td") == ["malformed datagrams", "1"]


def test_it_is_read_only_and_answers_only_to_its_own_names():
    with InThread(serve=0, window="1events") as running:
        address = running.address_of("page")
        port = address.split(":")[1]
        for host in (address, f"LOCALHOST:{port}", "[::1]:8080", "localhost."):
            assert fetch(address, "/data", Host=host)[0] == 200
        others = ("evil.example", f"localhost.evil.example:{port}", "localhost@evil.example", "")
        for host in (*others, "192.0.2.1", socket.gethostname() + ".example"):
            for path in ("/", "/data"):
                status, _, body = fetch(address, path, Host=host)
                assert (status, len(body) < 100) == (403, True)
        assert fetch(address, "/", "POST")[0] == 405
        assert fetch(address, "/../state.json")[0] == 404
        status, headers, body = fetch(address, "/", "HEAD")
        assert (status, body, headers["Cache-Control"]) == (200, b"", "no-store")
        assert "Access-Control-Allow-Origin" not in headers

        def news(have):
            return json.loads(fetch(address, f"/data?have={have}")[2])

        edition = news("")["edition"]
        assert news(edition)["report"] is None
        send(running.urls[0], v5([Flow()]))
        assert wait_for(lambda: news(edition)["report"])["seen"] == 1


def test_another_name_can_be_allowed():
    endpoint = page_server.Endpoint.parse("0")
    page = page_server.Page(lambda: None, dict)
    with page_server.PageServer(endpoint, page, ["Watch.Example.org"]) as server:
        assert fetch(str(server.endpoint), "/none", Host="watch.example.org:443")[0] == 404
        server.shutdown()
