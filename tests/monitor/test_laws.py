"""What must hold for every shape of attack and every form of feed. All traffic is generated.

test_filters.py has the law for filters.
"""

from itertools import cycle

import numpy as np
import pytest

from entrosketch.demo.generator import START, SYN, addresses, in_time, packets, replies
from entrosketch.monitor import Watch
from entrosketch.monitor.detection.shifts.load import Load, LoadTest
from entrosketch.monitor.report.wording import headline
from entrosketch.sources.network.headers import UDP
from experiments.attacks import Attacker, botnets, network_attacks, text_of
from tests.monitor.support import (
    FEEDS,
    INSIDER,
    NAT,
    VICTIM,
    WINDOW,
    connections,
    named,
    number_of,
    seen_as,
    small_site,
    traffic,
    write_capture,
)

ATTACKED = range(7, 10)


def shapes(site):
    return network_attacks(site, site.hosts[0], 443) | botnets(site, site.hosts[0])


def attacked(shape, feed, times, seed=0):
    site = small_site(seed, rate=400)
    attack = (shapes(site) | botnets(site, NAT if feed == "NAT" else site.hosts[0]))[shape]
    batches = traffic(site, 10, lambda _: attack.with_answers(round(400 * times)), ATTACKED)
    return attack, seen_as(feed, batches)[0].episodes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "shape", "feed"), list(zip(range(99), shapes(small_site()), cycle(list(FEEDS)[:5])))
)
def test_a_stronger_attack_is_never_quieter(seed, shape, feed):
    def loudness(times):
        episodes = attacked(shape, feed, times, seed)[1]
        return max(((e.kind != "shift") + (e.severity == "major") + 1 for e in episodes), default=0)

    found = [loudness(times) for times in (0.06, 0.5, 4, 60)]
    assert found == sorted(found)
    assert found[-1] == 3


@pytest.mark.slow
@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("shape", botnets(small_site(), VICTIM))
def test_bots_on_fixed_flows_are_named_at_once(shape, feed):
    attack, (episode,) = attacked(shape, feed, 10)
    assert attack.is_named_by(episode)
    assert (episode.vectors, number_of(episode.start)) == ((attack.vector,), ATTACKED.start)


def large_changes(site):
    """Each adds so many packets that look harmless one by one, and gives the host that gains."""
    random, peers = site.random, site.strangers(30)

    def downloads(count):
        return connections(INSIDER, peers[:12], 40_000 + np.arange(12), 443, count // 18)

    def answered(count):
        rows = packets(count // 2, random.choice(peers, count // 2), VICTIM, 50_000, 53)
        rows["protocol"], rows["tcp_flags"] = UDP, 0
        return np.concatenate([rows, replies(rows)])

    def broadcasts(count):
        group = addresses("224.0.0.251", 0)
        return packets(count, random.choice(peers, count), group, 5353, 5353, protocol=UDP)

    def more_of_the_same(count):
        return np.concatenate([site.window() for _ in range(12)])[:count]

    return {
        "downloads from a dozen servers": (downloads, INSIDER),
        "answered queries": (answered, VICTIM),
        "a multicast storm": (broadcasts, addresses("224.0.0.251", 0)[0]),
        "more of the same": (more_of_the_same, site.hosts[0]),
    }


@pytest.mark.parametrize("feed", ["both ways", "records", "1 in 1,000"])
@pytest.mark.parametrize("times", [5, 40])
@pytest.mark.parametrize("name", large_changes(small_site()))
def test_no_large_change_is_silent(name, times, feed):
    site = small_site(times, rate=400)
    make, gainer = large_changes(site)[name]
    times = min(times, 10) if name == "more of the same" else times
    batches = list(traffic(site, 7))
    usual = round(np.mean(list(map(len, batches))))
    batches += traffic(site, 3, lambda now: make(times * usual - now), ATTACKED, first=7)
    monitor, windows = seen_as(feed, batches)
    assert text_of(gainer) in [episode.target for episode in monitor.episodes]
    assert windows[-1].alarm


@pytest.mark.parametrize("times", [1, 1.2, 3])
def test_limits_grow_no_further_than_all_traffic_has(times):
    def load(size, shares):
        amounts = np.full(3, 1000.0 * size)
        return Load(amounts, amounts, amounts, dict(enumerate(shares)), answered=True)

    usual = LoadTest()
    for _ in range(10):
        usual.learn(load(1, [0.5, *[0.05] * 6]), 10)
    # Most large targets' shares have doubled, but only because the largest is quiet.
    assert usual.growth(load(times, [0.2, *[0.1] * 6])) == pytest.approx(times)


def test_a_small_scan_hides_no_large_change():
    site = small_site(rate=400)
    storm, scan = large_changes(site)["a multicast storm"][0], Attacker(site).port_scan
    batches = traffic(
        site, 10, lambda _: np.concatenate([storm(4000), scan(100, VICTIM)]), ATTACKED
    )
    assert sorted(named(seen_as("both ways", batches)[0].episodes)) == [
        ("scan", "203.0.113.7"),
        ("shift", "224.0.0.251"),
    ]


def test_a_flood_takes_the_targets_entropy_out_of_its_range():
    site = small_site()
    attack = botnets(site, VICTIM)["25 bots, PSH-ACK"]
    monitor, windows = seen_as("both ways", traffic(site, 21, lambda n: attack.rows(20 * n), [20]))
    assert windows[-1].entropy["dst_ip"].value < windows[-1].baseline["dst_ip"].low
    assert "dst_ip" in monitor.episodes[0].features


def office(site, count):
    """Its browsers open a page of many servers now and then, and sometimes download a file."""
    random, servers = site.random, site.strangers(3000)
    browsers = addresses("203.0.113.0/24", 10 + np.arange(20))
    for index in range(count):
        flows = 25 * int(random.choice([1, 1, 1, 2, 4]))
        ports = random.integers(32_768, 61_000, flows)
        rows = [
            connections(
                random.choice(browsers, flows), random.choice(servers, flows), ports, 443, 6
            )
        ]
        rows += [connections(browsers[0], servers[index], 50_000, 443, 9000)] * (index % 13 == 12)
        yield in_time(np.concatenate(rows), index, WINDOW, random)


@pytest.mark.slow
@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("network", ["a site", "an office"])
def test_the_form_of_the_feed_raises_no_alarm(network, feed):
    site = small_site(len(feed), downloads=0.05)
    batches = traffic(site, 45) if network == "a site" else office(site, 45)
    assert seen_as(feed, batches)[0].episodes == []


@pytest.mark.parametrize("feed", ["both ways", "records", "1 in a million"])
@pytest.mark.parametrize("targets", [1, 15, 4000])
def test_a_steady_one_way_feed_of_new_flows_is_learnt(targets, feed):
    site = small_site()
    hosts, ports = addresses("198.18.0.0/16", np.arange(targets)), Attacker(site).ports

    def window(index):
        ends = site.strangers(1500), site.random.choice(hosts, 1500)
        return in_time(
            packets(1500, *ends, ports(1500), 9000, protocol=UDP), index, WINDOW, site.random
        )

    assert seen_as(feed, map(window, range(12)))[0].episodes == []


def test_where_a_flood_from_the_start_cannot_be_told_it_says_so(tmp_path):
    site = small_site()
    rows = [Attacker(site).forged_udp(6000, VICTIM, 9000) for _ in range(7)]
    path = write_capture(
        tmp_path / "a.pcap", (in_time(r, n, WINDOW, site.random) for n, r in enumerate(rows))
    )
    with Watch(path) as watch:
        assert not any(window.alarm for window in watch)
    (warning,) = watch.warnings
    assert warning.startswith("203.0.113.7 has had nearly all of the traffic from the start")


@pytest.mark.parametrize("columns", ["ts,te,td", "ts,te", "te,td"])
@pytest.mark.parametrize(
    ("seconds", "rate", "alarms"), [(3600, 7, 0), (3 * 86_400, 20, 0), (60, 900, 1)]
)
def test_a_long_record_has_the_rate_that_it_ran_at(columns, seconds, rate, alarms, tmp_path):
    def line(end, length, rest):
        start, end = (np.datetime64(START // 10**9 + time, "s") for time in (end - length, end))
        times = {"ts": start, "te": end, "td": length}
        return ",".join(
            [*(str(times[name]).replace("T", " ") for name in columns.split(",")), rest]
        )

    lines = [f"{columns},sa,da,sp,dp,pr,flg,ipkt,ibyt"]
    for second in range(200):
        for n in range(4):
            ends = f"192.0.2.{(7 * second + n) % 30},198.51.100.{(second + n) % 11}"
            lines.append(line(second, 1, f"{ends},{40_000 + second},443,TCP,...AP.SF,30,9000"))
        # A router that clears its cache exports them all at once.
        for n in range(30 * (second == 120)):
            counts = f"{seconds * rate // 3},{seconds * rate * 100}"
            lines.append(
                line(second, seconds, f"240.0.0.{n},203.0.113.7,6000,7000,UDP,........,{counts}")
            )
    (path := tmp_path / "flows.csv").write_text("\n".join(lines) + "\n")
    with Watch(path) as watch:
        list(watch)
    rates = [episode.packets_per_second for episode in watch.monitor.episodes]
    assert rates == [pytest.approx(10 * rate, rel=0.01)] * alarms


def server(site, index, clients, served=1.0, protocol="tcp"):
    """Those clients that it does not serve try four times, or over UDP once."""
    senders, ports = site.strangers(clients), site.random.integers(32_768, 61_000, clients)
    lucky = np.arange(clients) < served * clients
    if protocol == "udp":
        rows = packets(clients, senders, VICTIM, ports, 53, protocol=UDP)
        rows = [rows, replies(rows[lucky])]
    else:
        rows = [packets(clients, senders, VICTIM, ports, 443, tcp_flags=SYN)[~lucky].repeat(4)]
        rows += [connections(senders[lucky], VICTIM, ports[lucky], 443, 3)] if served else []
    return in_time(np.concatenate(rows), index, WINDOW, site.random)


@pytest.mark.parametrize(
    ("feed", "protocol"),
    [("both ways", "tcp"), ("one way", "tcp"), ("records", "tcp"), ("both ways", "udp")],
)
@pytest.mark.parametrize("clients", [10, 300])
def test_a_server_that_stops_answering_gets_no_drop_rule(clients, feed, protocol):
    site = small_site()
    served = [1] * 8 + [0.5 * (protocol == "tcp"), 0, 0, 0, 0] + [1] * 5
    batches = (server(site, n, clients, share, protocol) for n, share in enumerate(served))
    episodes = seen_as(feed, batches)[0].episodes
    assert named(episodes) == [("outage", "203.0.113.7")]
    (episode,) = episodes
    assert (episode.filter, episode.status) == (None, "ended")
    assert headline(episode) == "outage: 203.0.113.7 has stopped answering its clients"


def test_an_episode_is_updated_when_it_gains_a_vector_grows_or_becomes_major():
    site = small_site(rate=400)
    make = Attacker(site)
    sizes = iter(
        [(60, 0)] * 3 + [(70, 0), (250, 0), (250, 250), (250, 260), (250, 14_000), (250, 14_000)]
    )

    def attack(_):
        ntp, syn = next(sizes)
        return np.concatenate([make.forged_ack(ntp, VICTIM), make.forged_syn(syn, VICTIM)])

    monitor, windows = seen_as("both ways", traffic(site, 16, attack, range(7, 16)))
    news = {n: (set(e.vectors), e.severity) for n, w in enumerate(windows) for e in w.updated}
    both = {"ACK flood", "SYN flood"}
    assert news == {11: ({"ACK flood"}, "minor"), 12: (both, "minor"), 14: (both, "major")}
    assert len(monitor.episodes) == 1
    assert "tcp[13] & 0x12 == 0x02" in windows[12].to_dict()["updated"][0]["filter"]["pcap"]


@pytest.mark.parametrize("period", [2, 6, 12])
def test_a_pulsing_attack_is_one_episode(period):
    site, pulses = small_site(rate=200), range(7, 7 + 3 * period + 1, period)
    batches = traffic(site, pulses[-1] + 13, lambda _: site.flood(300, VICTIM), pulses)
    (episode,) = seen_as("both ways", batches)[0].episodes
    assert (episode.windows, episode.status) == (4, "ended")


def test_a_flood_with_neither_end_inside_is_warned_of(tmp_path):
    site = small_site()
    batches = traffic(site, 9, lambda _: site.flood(300, VICTIM), ATTACKED)
    with Watch(write_capture(tmp_path / "a.pcap", batches), protect=site.network) as watch:
        assert not any(window.alarm for window in watch)
    (warning,) = watch.warnings
    assert warning.startswith("a flood on 203.0.113.7 raised no alarm, since neither end")


def test_pages_from_many_new_servers_are_no_flood_though_no_request_is_seen():
    site = small_site()

    def page(_):
        ports = site.random.integers(32_768, 61_000, 40)
        return packets(40, site.strangers(40), INSIDER, 443, ports, size=1500).repeat(10)

    watch, *_ = seen_as("one way", traffic(site, 10, page, ATTACKED))
    # Half of all traffic did move to one host, which is a shift and no more.
    assert [(episode.kind, episode.severity) for episode in watch.episodes] == [("shift", "minor")]
