"""Alarms on a web server's requests."""

import numpy as np
import pytest

from entrosketch.demo.generator import Site
from entrosketch.monitor import Watch
from entrosketch.monitor.report.wording import facts
from experiments.attacks import web_attacks
from tests.monitor.support import watch_requests
from tests.support import shared

PATHS = [f"/page/{n}" for n in np.random.default_rng(1).zipf(1.5, 2000) % 60]


def vectors(episodes):
    return [(episode.vector, episode.target) for episode in episodes]


@pytest.mark.parametrize("times", [10, 100])
@pytest.mark.parametrize("name", web_attacks(Site(0, clients=1), PATHS))
def test_a_request_flood_is_named_at_once(name, times):
    attack = web_attacks(Site(0, clients=1), PATHS)[name]
    (episode,) = watch_requests(lambda _: attack.rows(200 * times).tolist(), 9, [8])
    assert (episode.kind, episode.vector) == (attack.kind, attack.vector)
    assert episode.targets == attack.targets
    if name.endswith(("1 client", "4 clients")):
        clients = set(attack.rows(100)["client"])
        assert {key for key, share in episode.top_sources if share > 0.1} == clients
        assert all(client in facts(episode)["from"] for client in clients)


def test_an_ignored_path_is_ignored_whatever_its_query():
    def health_checks(index):
        return [("198.51.100.1", f"/health?n={n}", 200) for n in range(4000)]

    floods = [e for e in watch_requests(health_checks, ignore="/health") if e.kind != "shift"]
    assert floods == []
    assert vectors(watch_requests(health_checks)) == [("request flood", "/health")]


@pytest.mark.parametrize(("status", "alarms"), [(200, []), (404, [("path scan", "/old/*")])])
def test_a_crawler_finds_its_paths_and_a_scanner_does_not(status, alarms):
    def sweep(index):
        return [("198.51.100.1", f"/old/{n}-{index}", status) for n in range(100)]

    assert vectors(watch_requests(sweep)) == alarms


def test_with_no_status_only_a_sweep_larger_than_a_page_load_is_a_scan():
    def sweep(count):
        rows = [[("198.51.100.1", f"/old/{n}-{i}", 404) for n in range(count)] for i in range(16)]
        return vectors(watch_requests(rows.__getitem__, keys=("client", "path")))

    assert (sweep(100), sweep(400)) == ([], [("path scan", "/old/*")])


@pytest.mark.slow
@pytest.mark.parametrize("window", ["10s", "1m", "1h"])
@pytest.mark.parametrize("name", ["apache_combined.log", "nasa_common.log.gz"])
def test_a_real_access_log_raises_nothing(name, window):
    with Watch(shared(f"data/logs/{name}"), window=window) as watching:
        assert [episode for each in watching for episode in each.started] == []
