"""Alarms on input with header fields: what must be named, and what must stay quiet."""

import json
from pathlib import Path

import numpy as np
import pytest

from entrosketch import EntrosketchError
from entrosketch.demo.generator import (
    ECHO,
    RST,
    START,
    SYN,
    Site,
    addresses,
    in_time,
    packets,
    replies,
)
from entrosketch.monitor import Monitor, Watch
from entrosketch.monitor.thresholds import ACCEPT_ATTACK
from entrosketch.sources.network.headers import ICMP, UDP, Mark
from entrosketch.sources.times import SECOND
from experiments import backgrounds, detection
from experiments.attacks import Attacker, is_from_few, network_attacks, refusals
from tests.monitor.support import (
    INSIDER,
    VICTIM,
    WINDOW,
    connections,
    feed,
    named,
    number_of,
    small_site,
    traffic,
    traffic_monitor,
    write_capture,
)
from tests.support import shared

ATTACKS = list(network_attacks(Site(0, clients=1), addresses("192.0.2.0/24", [1])[0], 80))
ATTACKED = range(7, 10)


def watch(site, extra, count=ATTACKED.stop, during=ATTACKED, **options):
    monitor = traffic_monitor(headers=True, **options)
    feed(monitor, traffic(site, count, extra, during))
    return monitor.episodes


def attacks_on(site):
    return network_attacks(site, site.hosts[0], 443)


@pytest.mark.parametrize("name", ATTACKS)
def test_an_attack_is_named_once_with_its_vector(name):
    site = small_site(ipv6=ATTACKS.index(name) % 3 == 2)
    attack = attacks_on(site)[name]
    (episode,) = watch(site, lambda _: attack.with_answers(500 if is_from_few(name) else 53))
    assert attack.is_named_by(episode)
    assert episode.vector == attack.vector
    assert episode.filter.attack_share >= 0.9


@pytest.mark.parametrize("name", ATTACKS)
def test_a_capture_of_the_attack_alone_is_enough(name, tmp_path):
    site = small_site()
    attack = attacks_on(site)[name]
    rows = in_time(attack.rows(2000), 0, SECOND // 2, site.random)
    with Watch(write_capture(tmp_path / "attack.pcap", [rows])) as watching:
        ((episode,),) = [window.started for window in watching]
    assert attack.is_named_by(episode)
    assert (episode.vector, watching.warnings) == (attack.vector, [])
    assert min(episode.share, episode.filter.attack_share) >= 0.95
    assert episode.packets_per_second == pytest.approx(4000, rel=0.05)
    frames = np.maximum(rows["size"] + 14, 60)
    assert episode.bits_per_second == pytest.approx(16 * frames.sum(), rel=0.05)


@pytest.mark.parametrize(
    "name", ["forged SYN, answered", "DNS reflection from 63", "port scan, answered"]
)
def test_an_attack_under_way_from_the_first_packet_is_not_learnt(name):
    site = small_site()
    attack = attacks_on(site)[name]
    (episode,) = watch(site, lambda _: attack.with_answers(2500), 22, range(9))
    assert attack.is_named_by(episode)
    assert (number_of(episode.start), episode.windows, episode.status) == (0, 9, "ended")


def test_an_answered_reflection_at_five_times_all_else_is_one_flood():
    site = small_site()
    attack = attacks_on(site)["SYN-ACK reflection, answered"]
    (episode,) = watch(site, lambda usual: attack.with_answers(5 * usual))
    assert attack.is_named_by(episode)
    assert episode.signature.constant["src_port"] == ("80", "443")
    assert episode.signature.forged == ("dst_port",)


def test_the_signature_and_the_sources_of_a_large_forged_flood():
    site = small_site()
    (episode,) = watch(site, lambda _: Attacker(site).forged_syn(20_000, VICTIM), 8)
    assert episode.to_dict()["signature"] == {
        "constant": {
            "protocol": ["tcp"],
            "dst_port": ["80"],
            "tcp_flags": ["SYN", "SYN+ECE+CWR"],
            "size": ["40"],
        },
        "forged": ["src_ip", "src_port"],
    }
    assert episode.sources == pytest.approx(20_000, rel=0.1)


def test_a_flood_over_twenty_networks_names_them_all():
    site = small_site()
    attack = attacks_on(site)["spread over twenty /24s"]
    (episode,) = watch(site, lambda _: attack.rows(400))
    assert sorted(episode.targets) == sorted(attack.targets)


@pytest.mark.parametrize("headers", [True, False])
def test_a_flood_on_a_host_that_is_being_scanned_starts_an_episode(headers):
    site, monitor = small_site(), traffic_monitor(headers=headers)
    make = Attacker(site)
    feed(monitor, traffic(site, 13, lambda _: make.port_scan(300, VICTIM), range(10, 13)))

    def both(_):
        return np.concatenate([make.port_scan(300, VICTIM), make.forged_syn(150, VICTIM)])

    windows = feed(monitor, traffic(site, 2, both, range(13, 15), first=13))
    assert named(windows[0].started) == [("flood", "203.0.113.7")]
    assert named(monitor.episodes) == [("scan", "203.0.113.7"), ("flood", "203.0.113.7")]
    if headers:
        assert monitor.episodes[1].filter.pcap.endswith("dst port 80")


@pytest.mark.parametrize("headers", [True, False])
@pytest.mark.parametrize("second", ["100.64.9.0/24", "203.0.7.0/24"])
def test_a_scan_of_two_networks_names_both(second, headers):
    site, monitor = small_site(), traffic_monitor(headers=headers)
    scanner, hosts = site.strangers(1), Attacker(site).across
    networks = ["203.0.113.0/24", second]
    feed(
        monitor,
        traffic(
            site,
            13,
            lambda _: packets(200, scanner, hosts(200, networks), 40_000, 22, tcp_flags=SYN),
            range(10, 13),
        ),
    )
    assert {episode.kind for episode in monitor.episodes} == {"scan"}
    assert sorted(t for episode in monitor.episodes for t in episode.targets) == sorted(networks)


def test_a_sweep_of_the_whole_internet_has_no_target():
    site = small_site()

    def worm(_):
        anywhere = addresses("0.0.0.0/0", site.random.integers(2**24, 2**31, 500))
        return packets(500, INSIDER, anywhere, 40_000, 23, tcp_flags=SYN)

    (episode,) = watch(site, worm, protect="203.0.113.0/24")
    assert (episode.kind, episode.target, episode.direction) == ("scan", None, "outbound")
    assert episode.filter.pcap.startswith("src host 203.0.113.99 and tcp")


@pytest.mark.parametrize("headers", [True, False])
def test_a_scans_share_leaves_out_what_else_the_scanner_does(headers):
    site, monitor = small_site(), traffic_monitor(headers=headers)
    make = Attacker(site)

    def busy_scanner(usual):
        probes = make.port_scan(usual, VICTIM)
        upload = packets(4 * usual, probes["src_ip"][0], VICTIM, 50_000, 443, size=1500)
        return np.concatenate([probes, upload, replies(upload[:usual])])

    feed(monitor, traffic(site, 13, busy_scanner, range(10, 13)))
    assert [(e.kind, round(e.share, 2)) for e in monitor.episodes] == [
        ("scan", pytest.approx(1 / 7, abs=0.02))
    ]


def harmless(site):
    random, peers = site.random, site.strangers(40)

    def ports(count):
        return random.integers(32_768, 61_000, count)

    def exchanges(rows, turns=1):
        return np.concatenate([rows, replies(rows)]).repeat(turns)

    def traceroute():
        probes = packets(90, INSIDER, peers[0], ports(90), 33_434 + np.arange(90), protocol=UDP)
        errors = refusals(probes)
        errors["src_ip"] = peers[10:].repeat(3)
        return np.concatenate([probes, errors])

    def peer_search():
        theirs = addresses("198.18.5.0/24", random.permutation(40))
        return packets(40, INSIDER, theirs, 13_021, 40_000 + random.permutation(40), protocol=UDP)

    def late_resets():
        strays = packets(12, peers[:12], INSIDER, 443, ports(12), tcp_flags=RST, size=40)
        return np.concatenate([connections(INSIDER, peers.repeat(15), ports(600), 443, 1), strays])

    def name_broadcasts():
        lan = addresses("203.0.113.0/24", np.arange(226, 256))
        return packets(29, lan[:-1], lan[-1], 137, 137, protocol=UDP, size=78).repeat(3)

    return {
        "a search for peers": peer_search,
        "late resets": late_resets,
        "broadcasts on a LAN": name_broadcasts,
        "browsing": lambda: connections(INSIDER, site.strangers(120), ports(120), 443, 12),
        "a resolver": lambda: exchanges(
            packets(600, INSIDER, site.strangers(600), ports(600), 53, protocol=UDP, size=90)
        ),
        "a speed test": lambda: connections(INSIDER, peers[:12], ports(12), 8080, 400),
        "file sharing, outward": lambda: connections(INSIDER, peers, ports(40), ports(40), 60),
        "file sharing, inward": lambda: connections(peers, INSIDER, ports(40), 6881, 60),
        "file sharing over UDP": lambda: exchanges(
            packets(40, peers, INSIDER, 51_413, 6881, protocol=UDP, size=1400), 30
        ),
        "passive FTP": lambda: connections(peers[0], INSIDER, ports(150), ports(150), 8),
        "a QUIC download": lambda: exchanges(
            packets(1, INSIDER, peers[0], 50_000, 443, protocol=UDP, size=1300), 2000
        ),
        "a ping": lambda: exchanges(
            packets(10, peers[0], INSIDER, 0, 0, protocol=ICMP, icmp_type=ECHO)
        ),
        "a traceroute": traceroute,
        "more of the same": lambda: np.concatenate([site.window() for _ in range(5)]),
    }


@pytest.mark.parametrize("name", harmless(small_site()))
def test_ordinary_uses_raise_nothing_from_the_start_or_later(name):
    site = small_site()
    make = harmless(site)[name]
    assert watch(site, lambda _: make(), 3, range(3)) == []
    # Beside the site's own 800 or so, that is four times the usual or more, which may be a shift.
    later = watch(site, lambda _: make(), 12, range(8, 11))
    assert {(e.kind, e.severity) for e in later} <= (
        {("shift", "minor")} if len(make()) >= 2400 else set()
    )


@pytest.mark.parametrize("name", ["browsing", "a resolver"])
def test_with_three_roles_a_client_of_many_servers_is_no_scanner(name):
    site, monitor = small_site(), traffic_monitor()
    make = harmless(site)[name]
    feed(monitor, traffic(site, 13, lambda _: make(), range(10, 13)))
    assert [episode for episode in monitor.episodes if episode.kind != "shift"] == []


def test_a_sweep_with_a_new_port_for_each_host_is_a_scan_once_it_is_large():
    site = small_site()
    scanner, hosts = site.strangers(1), addresses("198.18.5.0/24", np.arange(200))

    def probes(_):
        return packets(200, scanner, hosts, 47_000, site.random.permutation(200) + 1, tcp_flags=SYN)

    assert named(watch(site, probes)) == [("scan", "198.18.5.0/24")]


@pytest.mark.parametrize(("windows", "alarms"), [(2, 0), (3, 1)])
def test_five_forged_packets_a_window_are_a_flood_if_they_last(windows, alarms):
    site, target = small_site(rate=400), addresses("198.18.5.0/24", [9])[0]
    make = Attacker(site).forged_syn
    episodes = watch(site, lambda _: make(5, target), 14, range(10, 10 + windows))
    assert named(episodes) == [("flood", "198.18.5.9")] * alarms


@pytest.mark.parametrize(("each", "alarms"), [(0, 0), (5, 1)])
def test_thin_windows_are_judged_together(each, alarms):
    site, monitor = small_site(), traffic_monitor(headers=True)
    make, ports = Attacker(site).forged_syn, iter(range(40_000, 50_000))

    def window(number):
        rows = connections(site.strangers(1), INSIDER, next(ports), 443, 3)
        rows = np.concatenate([rows, make(each * (number >= 70), VICTIM)])
        return in_time(rows, number, WINDOW, site.random)

    feed(monitor, map(window, range(100)))
    assert named(monitor.episodes) == [("flood", "203.0.113.7")] * alarms


def test_a_crowd_of_hundreds_that_complete_their_connections_is_a_flood():
    site = small_site()
    (episode,) = watch(site, lambda _: connections(site.strangers(400), VICTIM, 50_000, 443, 2))
    assert (episode.target, episode.vector, episode.signature.forged) == (
        "203.0.113.7",
        "connection flood",
        (),
    )


def test_a_change_that_adds_no_traffic_is_still_a_shift():
    site, monitor = small_site(), traffic_monitor(headers=True)
    batches = list(traffic(site, 16))
    for rows in batches[13:]:
        rows["src_port"] = rows["dst_port"] = 8443
    feed(monitor, batches)
    assert [(e.kind, e.features, e.vector) for e in monitor.episodes] == [
        ("shift", ("dst_port",), None)
    ]


@pytest.mark.parametrize(
    ("controls", "directions"),
    [
        ({}, [None]),
        ({"protect": ["2001:db8::/32", "203.0.113.0/24"]}, ["inbound"]),
        ({"protect": "240.0.0.0/4"}, ["outbound"]),
        ({"protect": "198.18.0.0/16"}, []),
        ({"ignore": "203.0.113.7"}, []),
        ({"ignore": ["240.0.0.0/4"]}, []),
        ({"ignore": "203.0.113.8"}, [None]),
        ({"min_rate": 25}, [None]),
        ({"min_rate": 35}, []),
    ],
)
@pytest.mark.parametrize("headers", [True, False])
def test_controls(controls, directions, headers):
    site, monitor = small_site(), traffic_monitor(headers=headers, **controls)
    feed(monitor, traffic(site, 9, lambda _: site.flood(300, VICTIM), [8]))
    assert [episode.direction for episode in monitor.episodes] == directions


@pytest.mark.parametrize(
    "options",
    [
        {"protect": "office"},
        {"ignore": "10.0.0.0/33"},
        {"ignore": "10.0.0.256"},
        {"min_rate": -1},
        {"headers": {"colour": "c"}},
        {"headers": {"protocol": "p"}},
    ],
)
def test_a_bad_control_is_refused(options):
    with pytest.raises(EntrosketchError):
        traffic_monitor(**options)


def test_header_fields_may_be_named_and_spelt_out():
    table = {"a": [f"240.0.{n}.1" for n in range(200)], "b": ["192.0.2.1"] * 200, "c": [4000] * 200}
    table |= {"kind": ["udp"] * 200, "from": [123] * 200, "long": [468] * 200}
    fields = {"protocol": "kind", "src_port": "from", "size": "long"}
    monitor = Monitor("a", source="a", target="b", port="c", window="200events", headers=fields)
    (episode,) = monitor.update(table)[0].started
    assert (episode.vector, episode.packets_per_second) == ("NTP reflection", None)
    assert episode.filter.pcap == "dst host 192.0.2.1 and udp and src port 123 and dst port 4000"


def test_sliding_windows_name_an_attack_once_and_early():
    site = small_site()
    (episode,) = watch(site, lambda _: site.flood(200, VICTIM), 12, step="2s")
    assert (episode.target, episode.start + WINDOW) == ("203.0.113.7", START + 74 * SECOND)


def test_batching_changes_nothing():
    site = small_site(rate=4000)
    rows = np.concatenate(list(traffic(site, 3, lambda _: site.flood(15_000, VICTIM), [1])))
    runs = [feed(traffic_monitor(headers=True), np.array_split(rows, parts)) for parts in (1, 37)]
    assert runs[0][1].started
    assert [window.to_dict() for window in runs[0]] == [window.to_dict() for window in runs[1]]


@pytest.mark.slow
def test_a_lasting_flood_is_accepted_but_not_one_that_began_meanwhile():
    site, monitor = small_site(rate=30, servers=2), traffic_monitor(headers=True)
    feed(monitor, traffic(site, ACCEPT_ATTACK, lambda _: site.flood(30, VICTIM), range(6, 999)))

    def both(_):
        return np.concatenate([site.flood(30, VICTIM), site.flood(30, INSIDER)])

    feed(monitor, traffic(site, 12, both, range(999), first=ACCEPT_ATTACK))
    assert [(e.target, e.status) for e in monitor.episodes] == [
        ("203.0.113.7", "accepted"),
        ("203.0.113.99", "open"),
    ]


def snapshot_in_a_flood(site):
    monitor = traffic_monitor(headers=True)
    feed(monitor, traffic(site, 9, lambda _: site.flood(300, VICTIM), ATTACKED))
    return json.loads(json.dumps(monitor.snapshot()))


@pytest.mark.parametrize("stored_by", ["this version", "0.2.0"])
def test_a_restored_monitor_goes_on_with_its_open_episode(stored_by):
    site, monitor = small_site(rate=150, servers=3, clients=30), traffic_monitor(headers=True)
    golden = Path(__file__).with_name("golden") / "snapshot-0.2.0.json"
    snapshot = json.loads(golden.read_text()) if stored_by == "0.2.0" else snapshot_in_a_flood(site)
    monitor.restore(snapshot)
    (episode,) = monitor.episodes
    assert (episode.vectors, episode.filter.attack_share > 0.9) == (("SYN flood",), True)
    windows = feed(
        monitor, traffic(site, 22, lambda _: site.flood(300, VICTIM), range(17), first=9)
    )
    assert [window.started for window in windows] == [()] * 22
    assert [(e.id, e.windows, e.status) for e in monitor.episodes] == [(1, 10, "ended")]


def test_a_changed_sampling_rate_raises_nothing_and_hides_no_new_flood():
    site = small_site()
    rows = np.concatenate(list(traffic(site, 12, lambda _: site.flood(300, VICTIM), [10, 11])))
    events = backgrounds.sampled(backgrounds.as_events(rows), site.random)
    later = np.flatnonzero(events["time"] >= START + 8.5 * WINDOW)
    events["packets"][later] *= 50
    events["marks"][later[0]] |= Mark.RESCALED.value
    monitor = traffic_monitor()
    backgrounds.show(monitor, events)
    monitor.flush()
    assert [(e.target, number_of(e.start)) for e in monitor.episodes] == [("203.0.113.7", 10)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "window"),
    [
        *((name, f"{s}s") for name, (_, s) in backgrounds.REAL.items() if name != "router"),
        *((name, "10s") for name in ("link", "voice call", "meeting", "browsing", "data centre")),
        ("voice call", "1m"),
        ("office", "30m"),
    ],
)
def test_real_traffic_has_no_flood(name, window):
    with Watch(shared(f"data/{backgrounds.REAL[name][0]}"), window=window) as watching:
        episodes = [episode for window in watching for episode in window.started]
    if name == "office":  # it is asleep for most of the day, and its busy hours are large changes
        assert {(episode.kind, episode.severity) for episode in episodes} <= {("shift", "minor")}
        return
    if name != "public server":
        assert episodes == []
        return
    # It is port-scanned all day, and 53.224.30.167 tries 612 ports in ten minutes.
    assert {(e.vector, e.target) for e in episodes} == {("port scan", "49.146.121.236")}
    assert "53.224.30.167" in {episode.source for episode in episodes}


@pytest.mark.slow
def test_ten_hours_of_a_real_router_wake_nobody():
    with Watch(shared("data/traffic/router.csv.gz"), window="30s") as watching:
        list(watching)
    episodes = watching.monitor.episodes
    assert len(episodes) <= 5
    assert {episode.severity for episode in episodes} <= {"minor"}


@pytest.mark.slow
@pytest.mark.parametrize("feed_name", ["as recorded", "sampled"])
def test_a_short_cut_of_the_experiment(feed_name):
    shared("data/traffic/link.pcap.gz")
    _, outcomes = detection.trials(
        backgrounds.real("link"),
        feed_name,
        77,
        1,
        lambda name, share: share == 0.05 and "reflection" in name,
    )
    assert [outcome.named for (outcome,) in outcomes.values()] == [True] * 6
