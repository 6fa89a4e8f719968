"""Alarms on input that has only the three roles."""

import json
from pathlib import Path

import numpy as np
import pytest

from entrosketch import InputError
from entrosketch.demo.generator import START, Site, addresses, columns, packets, replies
from entrosketch.monitor import Monitor
from entrosketch.monitor.thresholds import ACCEPT_ATTACK, ACCEPT_SHIFT
from experiments.attacks import Attack, Attacker, answered, text_of
from tests.monitor.support import (
    WINDOW,
    alarmed,
    at_share,
    feed,
    named,
    number_of,
    traffic,
    traffic_monitor,
)

ATTACKED = range(11, 16)
QUIET = addresses("203.0.113.0/24", [7])[0]
HARDEST = "flood on the busiest, 300 sources"
GOLDEN = Path(__file__).parent / "golden/snapshot-1.json"


def watch(site, extra, count=20, during=ATTACKED, **options):
    monitor = traffic_monitor(**options)
    return monitor, feed(monitor, traffic(site, count, extra, during))


def attacks(site, busiest, port):
    make = Attacker(site)
    prefix = "2001:db8:5:77::/64" if site.ipv6 else "198.18.77.0/24"
    quiet, swept = addresses(prefix, [9])[0], "2001:db8:9::/48" if site.ipv6 else "100.99.0.0/16"

    def flood(host, answers=0, **options):
        rows = answered(lambda count: site.flood(count, host, **options), answers)
        return Attack("flood", (text_of(host),), "flood", rows)

    return {
        "flood": flood(quiet),
        "flood, answered": flood(quiet, 1),
        "flood, 300 sources": flood(quiet, sources=300),
        "flood on the busiest": flood(busiest, port=port),
        HARDEST: flood(busiest, sources=300, port=port),
        "spread flood": Attack(
            "spread-flood", (prefix,), "flood", lambda n: site.flood(n, make.across(n, [prefix]))
        ),
        "port scan": Attack(
            "scan", (text_of(quiet),), "port scan", answered(lambda n: make.port_scan(n, quiet), 1)
        ),
        "host scan": Attack(
            "scan", (swept,), "host scan", answered(lambda n: make.host_scan(n, swept), 1 / 3)
        ),
    }


def small_site(seed=0):
    return Site(seed, rate=600, servers=20, clients=2000, bursts=0, downloads=0)


@pytest.mark.slow
@pytest.mark.parametrize("ipv6", [False, True])
@pytest.mark.parametrize("name", sorted(set(attacks(Site(0), QUIET, 80)) - {HARDEST}))
def test_a_small_attack_is_named_within_three_windows(name, ipv6):
    site = Site(1, rate=3000, ipv6=ipv6)
    attack = attacks(site, site.hosts[0], 443)[name]
    monitor, windows = watch(site, at_share(attack.rows, 0.1), count=28)
    (episode,) = monitor.episodes
    assert attack.is_named_by(episode)
    assert episode.vector == attack.vector
    assert number_of(episode.start) in ATTACKED[:3]
    assert (number_of(episode.end), episode.status) == (ATTACKED.stop, "ended")
    assert (
        [len(w.started) for w in windows].count(1) == [len(w.ended) for w in windows].count(1) == 1
    )


@pytest.mark.slow
def test_the_hardest_attack_is_named_at_its_goal_rate():
    """A tenth does not always give this one away, so it is judged over many seeds."""
    trials, caught = 40, 0
    for seed in range(trials):
        site = Site(seed, rate=3000, ipv6=seed % 2 == 1)
        attack = attacks(site, site.hosts[0], 443)[HARDEST]
        monitor, _ = watch(site, at_share(attack.rows, 0.1), count=ATTACKED[3])
        caught += any(map(attack.is_named_by, monitor.episodes))
    assert caught / trials >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


def _mirrors(site):
    random, scanner = site.random, site.strangers(1)
    bots = addresses("100.64.0.0/16", random.integers(0, 65_536, 300))

    def ports(count, lowest=32_768):
        return random.integers(lowest, 61_000, count)

    def across(network, count, size=256):
        return addresses(network, random.integers(0, size, count))

    return {
        "bots of one network": (
            ("flood", "203.0.113.7"),
            lambda n: packets(n, random.choice(bots, n), QUIET, ports(n), 80),
        ),
        "random ports": (
            ("flood", "203.0.113.7"),
            lambda n: packets(n, site.strangers(n), QUIET, ports(n, 1024), ports(n, 1)),
        ),
        "spread from one network": (
            ("spread-flood", "203.0.113.0/24"),
            lambda n: packets(n, random.choice(bots, n), across("203.0.113.0/24", n), ports(n), 80),
        ),
        "spread over a /22": (
            ("spread-flood", "100.100.4.0/22"),
            lambda n: site.flood(n, across("100.100.4.0/22", n, 1024)),
        ),
        "sweep of a /24": (
            ("scan", "203.0.113.0/24"),
            lambda n: packets(n, scanner, across("203.0.113.0/24", n), ports(n), 22),
        ),
        "ports of a busy server": (
            ("scan", text_of(site.hosts[0])),
            lambda n: packets(n, scanner, site.hosts[0], ports(n), ports(n, 1)),
        ),
    }


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.15, 0.3, 0.8])
@pytest.mark.parametrize("name", _mirrors(Site(0)))
def test_replies_do_not_turn_one_kind_into_another(name, share):
    site = Site(2, rate=2000, downloads=0)
    expected, make = _mirrors(site)[name]
    monitor, _ = watch(site, at_share(answered(make, 1), share), count=16)
    if (name, share) == ("sweep of a /24", 0.8):
        # Each host then answers a dozen times a window, as a poller's do. The scanner is named.
        expected = "shift", text_of(make(1)["src_ip"][0])
    assert named(monitor.episodes) == [expected]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_carpet_bombing_names_no_bystanders_network(seed):
    site = Site(seed, rate=2000, downloads=0)
    (_, prefix), make = _mirrors(site)["spread over a /22"]
    monitor, _ = watch(site, at_share(answered(make, 1), 0.15), count=16)
    assert [e.targets for e in monitor.episodes if e.kind != "shift"] == [(prefix,)]


@pytest.mark.parametrize("share", [0.3, 0.95])
@pytest.mark.parametrize("during", [range(11, 16), range(12), range(3, 6)])
def test_a_download_raises_nothing(share, during):
    site = Site(3, rate=1500, bursts=0, downloads=0)
    download = site.download(int(1500 * share / (1 - share)))
    monitor, windows = watch(site, lambda _: download, during=during)
    entropies = [window.entropy["dst_ip"].value for window in windows]
    assert np.mean(entropies[during.start : during.stop]) < np.mean(entropies[16:])
    assert monitor.episodes == []


def test_a_server_with_many_connections_from_one_client_is_no_scanner():
    site = small_site()

    def transfer(count):
        data = packets(count, QUIET, site.hosts[5], 443, 40_000 + np.arange(count) % 60)
        return np.concatenate([data, replies(data[::2])])

    assert watch(site, transfer)[0].episodes == []


def test_more_of_the_same_traffic_is_no_flood():
    site = small_site()
    monitor, _ = watch(site, lambda _: np.concatenate([site.window() for _ in range(7)]))
    assert [episode.kind for episode in monitor.episodes] == ["shift"]


def test_a_change_that_adds_no_traffic_is_a_shift():
    site, monitor = small_site(), traffic_monitor()
    batches = list(traffic(site, 25))
    for rows in batches[15:19]:
        rows["dst_port"] = 500
    assert alarmed(feed(monitor, batches)) == [15, 16, 17, 18]
    assert [(e.kind, e.features) for e in monitor.episodes] == [("shift", ("dst_port",))]


def test_a_flood_on_the_only_server_is_named():
    site = small_site()
    regulars = site.strangers(5000)
    site.window = lambda: packets(500, site.random.choice(regulars, 500), QUIET, 40_000, 443)
    monitor, _ = watch(site, lambda usual: site.flood(4 * usual, QUIET, 50, 443))
    assert named(monitor.episodes)[-1:] == [("flood", "203.0.113.7")]


@pytest.mark.parametrize("share", [0.3, 0.5, 0.9])
def test_a_flood_spread_over_the_only_network_is_named(share):
    site = small_site()
    regulars, random = site.strangers(5000), site.random

    def hosts(count, among):
        return addresses("203.0.113.0/24", random.integers(0, among, count))

    def usual(count=1000):
        return packets(count, random.choice(regulars, count), hosts(count, 30), 40_000, 443)

    site.window = usual
    monitor, _ = watch(site, at_share(lambda n: site.flood(n, hosts(n, 256)), share))
    # A small attack takes a few windows to name, and the entropy may shift sooner.
    assert [e for e in named(monitor.episodes) if e[0] != "shift"] == [
        ("spread-flood", "203.0.113.0/24")
    ]
    monitor, _ = watch(site, at_share(usual, share))
    # The same traffic, only more of it.
    assert [episode.kind for episode in monitor.episodes] == ["shift"] * (share > 0.8)


def test_a_second_attack_gets_its_own_episode_and_the_baseline_stays_frozen():
    site, monitor = small_site(), traffic_monitor()
    other = addresses("192.0.2.0/24", [1])
    windows = feed(monitor, traffic(site, 14, lambda n: site.flood(n, QUIET), range(10, 14)), False)

    def both(usual):
        return np.concatenate([site.flood(usual, QUIET), site.flood(usual, other, 12)])

    windows += feed(monitor, traffic(site, 4, both, range(14, 18), first=14))
    assert named(monitor.episodes) == [("flood", "203.0.113.7"), ("flood", "192.0.2.1")]
    assert [window.alarm.id for window in windows[10:]] == [1] * 6 + [2] * 2
    assert len({window.baseline["src_ip"].value for window in windows[10:]}) == 1
    second = monitor.episodes[1]
    assert second.top_targets == (("192.0.2.1", pytest.approx(1)),)
    assert [share for _, share in second.top_sources] == pytest.approx([1 / 12] * 5, abs=0.03)


def watch_keys(draw, count, **options):
    monitor = Monitor("key", window="300events", **options)
    random = np.random.default_rng(0)
    windows = [monitor.update({"key": draw(random, index)})[0] for index in range(count)]
    return monitor, [index for index, window in enumerate(windows) if window.alarm]


def test_a_lasting_shift_is_accepted_and_its_end_raises_nothing():
    def draw(random, index):
        keys = random.integers(0, 64, 300)
        return np.where(keys < 40, 7, keys) if 20 <= index < 110 else keys

    monitor, alarms = watch_keys(draw, 130)
    (episode,) = monitor.episodes
    assert (episode.kind, episode.target, episode.status) == ("shift", "7", "accepted")
    assert episode.features == ("key",)
    assert alarms == list(range(20, 20 + ACCEPT_SHIFT))


@pytest.mark.slow
def test_a_lasting_flood_is_accepted_later():
    site = Site(0, rate=150, servers=5, bursts=0, downloads=0)
    count = 20 + ACCEPT_ATTACK
    monitor, windows = watch(site, lambda n: site.flood(n, QUIET), count, range(10, count))
    assert [episode.status for episode in monitor.episodes] == ["accepted"]
    assert alarmed(windows) == list(range(10, 10 + ACCEPT_ATTACK))


@pytest.mark.slow
def test_slow_drift_is_followed():
    monitor, _ = watch_keys(lambda random, i: random.integers(0, 8 * 2 ** (i / 100), 300), 400)
    assert monitor.episodes == []


def test_sensitivity_moves_the_threshold():
    def draw(random, index):
        return random.integers(0, 16 if index < 20 else 11, 300)

    assert watch_keys(draw, 25, target="key")[1] == []
    assert watch_keys(draw, 25, target="key", sensitivity=2)[1] != []


def test_thin_windows_are_not_judged():
    monitor = Monitor("key")
    for index in range(20):
        keys = np.arange(500) if index < 15 else np.zeros(10)
        monitor.update({"key": keys}, np.full(len(keys), START + index * WINDOW))
    assert monitor.flush()[-1].baseline is None
    assert monitor.episodes == []


def test_sliding_windows_name_an_attack_once():
    site = small_site()
    monitor, windows = watch(site, lambda n: site.flood(n // 4, QUIET), 22, step="2s")
    assert named(monitor.episodes) == [("flood", "203.0.113.7")]
    first = next(window for window in windows if window.alarm)
    assert ATTACKED.start * WINDOW < first.end - START <= (ATTACKED.start + 1) * WINDOW


def test_sampled_flow_records_are_judged_by_their_number_not_their_weight():
    site, monitor = small_site(), traffic_monitor()
    for rows in traffic(site, 40, lambda n: site.flood(n // 5, QUIET), range(30, 34)):
        sizes = 4000 * np.minimum(site.random.zipf(2.2, len(rows)), 500)
        monitor.update(columns(rows), rows["time"], sizes)
    assert named(monitor.episodes) == [("flood", "203.0.113.7")]


def test_a_silence_ends_an_episode():
    site, monitor = small_site(), traffic_monitor()
    feed(monitor, traffic(site, 13, lambda n: site.flood(n, QUIET), ATTACKED), flush=False)
    windows = monitor.advance(START + 1000 * WINDOW)
    assert [episode.status for window in windows for episode in window.ended] == ["ended"]


def snapshot_in_a_flood(site):
    monitor = traffic_monitor(seed=9)
    feed(monitor, traffic(site, 13, lambda n: site.flood(n, QUIET), ATTACKED))
    return monitor, json.loads(json.dumps(monitor.snapshot()))


def test_a_restored_monitor_goes_on_as_the_first_would():
    site = small_site()
    first, snapshot = snapshot_in_a_flood(site)
    second = traffic_monitor(seed=9)
    second.restore(snapshot)
    rest = list(traffic(site, 8, lambda n: site.flood(n, QUIET), ATTACKED, first=13))
    assert [w.to_dict() for w in feed(second, rest)] == [w.to_dict() for w in feed(first, rest)]
    assert [(episode.id, episode.windows) for episode in second.episodes] == [(1, 5)]


def test_the_first_stored_form_still_opens():
    site, monitor = Site(0, rate=150, servers=3, clients=30), traffic_monitor(seed=9)
    monitor.restore(json.loads(GOLDEN.read_text()))
    windows = feed(monitor, traffic(site, 13, lambda n: site.flood(n, QUIET), [13], first=13))
    assert alarmed(windows) == [13]
    assert [(e.target, e.windows, e.status) for e in monitor.episodes] == [
        ("203.0.113.7", 3, "ended")
    ]


def test_a_snapshot_that_does_not_fit_is_refused_and_changes_nothing():
    snapshot = json.loads(GOLDEN.read_text())
    for options in ({"seed": 8}, {"seed": 9, "window": "1m"}):
        with pytest.raises(InputError, match=list(options)[-1]):
            traffic_monitor(**options).restore(snapshot)
    monitor = traffic_monitor(seed=9)
    snapshot["detector"]["normal"]["entropy"]["mean"].pop()
    for damaged in (snapshot, {}, None):
        with pytest.raises(InputError, match="damaged"):
            monitor.restore(damaged)
    assert monitor.learning
