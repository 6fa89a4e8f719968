"""Filters, tried with the real tools on files. No rule is ever applied."""

import csv
import json
import struct
import subprocess
from ipaddress import ip_network

import numpy as np
import pytest

from entrosketch.cli.main import main
from entrosketch.demo.generator import (
    PCAP_HEADER,
    START,
    Site,
    in_time,
    packets,
    pcap_records,
    replies,
)
from entrosketch.monitor import Watch
from entrosketch.monitor.filters.clauses import Clause, as_flowspec, as_nftables, as_pcap
from experiments.attacks import Attacker, text_of
from experiments.detection import matched
from tests.monitor.support import (
    VICTIM,
    WINDOW,
    feed,
    seen_as,
    traffic,
    traffic_monitor,
    write_capture,
)
from tests.support import program

FLOODS = [
    "forged_syn",
    "syn_from_few",
    "syn_ack_reflection",
    "snmp_reflection",
    "dns_reflection",
    "forged_ack",
    "forged_udp",
    "port_scan",
    "pings_from",
]


def filter_of(name, ipv6, path):
    """For an attack on the busiest host, with fresh packets of it and of the host's own."""
    site = Site(4, rate=1500, servers=3, clients=2000, bursts=0, downloads=0, ipv6=ipv6)
    victim, make = site.hosts[0], getattr(Attacker(site), name)
    ordinary = np.concatenate([site.window() for _ in range(3)])
    ordinary = ordinary[ordinary["dst_ip"] == victim]
    port = int(ordinary["dst_port"][0])

    def attack(count):
        if name in ("forged_syn", "forged_ack"):
            return make(count, victim, port)
        return make(5, count, victim) if name == "pings_from" else make(count, victim)

    with Watch(
        write_capture(path, traffic(site, 10, lambda _: attack(400), range(7, 10)))
    ) as watch:
        list(watch)
    (episode,) = watch.monitor.episodes
    assert episode.target == text_of(victim)
    return episode.filter, attack(1000), ordinary


@pytest.mark.parametrize(
    ("name", "ipv6"),
    [*((name, False) for name in FLOODS), *((name, True) for name in FLOODS[::3] + FLOODS[-1:])],
)
def test_tcpdump_finds_the_shares_that_were_estimated(name, ipv6, tmp_path):
    program("tcpdump")
    rules, attack, ordinary = filter_of(name, ipv6, tmp_path / "all.pcap")
    caught, harmed = (
        matched(write_capture(tmp_path / "some.pcap", [rows]), rules.pcap) / len(rows)
        for rows in (attack, ordinary)
    )
    assert caught >= 0.9
    assert harmed <= 0.05, rules
    assert rules.ordinary_share == pytest.approx(harmed, abs=0.03)
    # The victim's own stray packets are counted into the attack, so this one errs low.
    assert 0.9 <= rules.attack_share <= caught + 0.03


def with_wrapping(records, ipv6, extended, tagged):
    """A capture's records, some with IPv6 destination options or a VLAN tag put in."""
    size = len(records) // len(extended)
    for number, (has_options, has_tag) in enumerate(zip(extended, tagged, strict=True)):
        record = bytearray(records[number * size : (number + 1) * size])
        if has_options and ipv6:
            record[70:70] = bytes([record[36], 0, 1, 4, 0, 0, 0, 0])
            record[34:37] = struct.pack(">HB", int.from_bytes(record[34:36]) + 8, 60)
        if has_tag:
            record[28:28] = bytes.fromhex("8100 0007")
        record[8:16] = struct.pack("<II", len(record) - 16, 1600)
        yield bytes(record)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_stated_shares_are_those_that_tcpdump_finds_in_any_mixture(seed, tmp_path):
    program("tcpdump")
    ipv6, extended, tagged = seed % 2 == 1, (0, 0.4, 1)[seed % 3], seed % 4 == 2
    site = Site(seed, rate=1500, servers=3, clients=2000, bursts=0, downloads=0, ipv6=ipv6)
    make, random, victim = Attacker(site), site.random, site.hosts[0]
    usual = [site.window() for _ in range(10)]
    port = int(usual[0]["dst_port"][usual[0]["dst_ip"] == victim][0])
    vectors = [
        lambda n: make.forged_syn(n, victim, port),
        lambda n: make.forged_ack(n, victim, 8000),
        lambda n: make.forged_udp(n, victim),
        lambda n: make.ntp_reflection(n, victim),
        lambda n: make.syn_ack_reflection(n, victim),
        lambda n: make.pings_from(40, n, victim),
        lambda n: packets(n, site.strangers(n), victim, 0, 0, protocol=47),
        lambda n: (make.snmp_reflection if ipv6 else make.dns_reflection)(n, victim),
    ]
    picked = random.permutation(len(vectors))[: 1 + seed % len(vectors)]

    def records(rows, is_attack):
        options = is_attack & (random.random(len(rows)) < extended)
        return b"".join(with_wrapping(pcap_records(rows), ipv6, options, [tagged] * len(rows)))

    def capture(name, content):
        (path := tmp_path / name).write_bytes(PCAP_HEADER + content)
        return path

    whole, attacks = b"", []
    for index, rows in enumerate(usual):
        attacks += [np.concatenate([vectors[n](500) for n in picked])] * (index > 6)
        both = np.concatenate([rows, *attacks[-1:]])
        both["time"] = START + index * WINDOW
        whole += records(both, np.arange(len(both)) >= len(rows))
    with Watch(capture("whole.pcap", whole)) as watch:
        list(watch)
    (episode,) = watch.monitor.episodes
    own = np.concatenate([rows[rows["dst_ip"] == victim] for rows in usual])
    caught, harmed = (
        matched(capture("part.pcap", records(rows, is_attack)), episode.filter.pcap) / len(rows)
        for rows, is_attack in ((np.concatenate(attacks), True), (own, False))
    )
    assert len(episode.vectors) == len(picked)
    assert episode.filter.attack_share == pytest.approx(caught, abs=0.05)
    assert episode.filter.ordinary_share == pytest.approx(harmed, abs=0.05)
    assert caught >= 0.5
    assert episode.filter.harmful == (episode.filter.ordinary_share >= 0.1)


def test_a_filter_that_would_drop_real_requests_is_marked_as_harmful(tmp_path, capsys):
    site = Site(0, clients=1)

    def window(index):
        real, forged = (Attacker(site).forged_udp(n, VICTIM, 53) for n in (100, 3000 * (index > 6)))
        return in_time(np.concatenate([real, replies(real), forged]), index, WINDOW, site.random)

    path = write_capture(tmp_path / "queries.pcap", map(window, range(9)))
    shown = {}
    for form in "--json", "--csv", "--seed=0":
        assert main(["watch", str(path), form]) == 0
        shown[form] = capsys.readouterr().out
    assert json.loads(shown["--json"].splitlines()[-1])["alarm"]["filter"]["harmful"] is True
    assert list(csv.DictReader(shown["--csv"].splitlines()))[-1]["alarm_filter_harmful"] == "True"
    assert "HARMFUL: matches about 100% of the attack and 100% of" in shown["--seed=0"]


def test_the_first_bots_of_a_flood_that_builds_up_are_not_its_victims_ordinary_traffic():
    site = Site(0, rate=500, servers=3, bursts=0, downloads=0)
    make, bots = Attacker(site), iter([2, 3, 30])

    def flood(_):
        count = next(bots)
        return make.bots(count, 200 * count, site.hosts[0], port=7777, protocol=17)

    (episode,) = seen_as("records", traffic(site, 10, flood, range(7, 10)))[0].episodes
    assert (episode.filter.ordinary_share, episode.filter.harmful) == (0, False)


def test_a_sweeps_filter_follows_it_into_the_next_network(tmp_path):
    program("tcpdump")
    site, monitor = Site(0, rate=500), traffic_monitor(headers=True)
    make = Attacker(site)
    feed(monitor, traffic(site, 1, lambda _: make.host_scan(100, "100.99.0.0/16"), [0]))
    (episode,) = monitor.episodes
    later = write_capture(tmp_path / "later.pcap", [make.host_scan(1000, "100.99.0.0/16")])
    assert (episode.target, matched(later, episode.filter.pcap)) == ("100.99.0.0/24", 1000)


def every_term(ipv6):
    victims = list(
        map(
            ip_network,
            ["2001:db8::/64", "2001:db8:1::1"] if ipv6 else ["192.0.2.0/24", "198.51.100.1"],
        )
    )
    sources = (ip_network("3fff::1" if ipv6 else "240.0.0.1"),)
    clauses = [
        Clause(
            6, flags=(0x12, 0x02), src_ports=(21,), dst_ports=(80, 443), sizes=((60, 60), (70, 90))
        ),
        Clause(17, fragments=True, sources=sources),
        Clause(58 if ipv6 else 1, icmp_types=(128, 1) if ipv6 else (8, 3)),
        Clause(47),
        Clause(17, behind_extensions=ipv6),
        Clause(17, spared_src_ports=(443,), spared_dst_ports=(53, 123)),
    ]
    return clauses, victims, ipv6


@pytest.mark.parametrize("ipv6", [False, True])
def test_every_term_compiles_in_tcpdump(ipv6, tmp_path):
    program("tcpdump")
    assert matched(write_capture(tmp_path / "empty.pcap", []), as_pcap(*every_term(ipv6))) == 0


@pytest.mark.parametrize("ipv6", [False, True])
def test_nft_accepts_every_term(ipv6):
    program("nft")

    def check(rules):
        script = f"table inet checked {{\nchain flood {{\n{rules}\n}}\n}}\n"
        command = [*prefix, "nft", "--check", "-f", "-"]
        return subprocess.run(command, input=script, text=True, capture_output=True, check=False)

    prefix = []
    if check("drop").returncode:
        # Anyone may administer an empty network of their own.
        program("unshare")
        prefix = ["unshare", "--map-root-user", "--net"]
    if check("drop").returncode:
        pytest.skip("nft --check needs the right to administer a network")
    assert check("tcp dport 65536 drop").returncode
    assert check(as_nftables(*every_term(ipv6))).stderr == ""


def test_flowspec_has_one_prefix_a_side_in_each_match():
    clauses, victims, _ = every_term(False)
    assert as_flowspec(clauses[:2], victims, False).splitlines()[1:3] == [
        "match { destination 198.51.100.1/32; protocol =6; tcp-flags [ =syn&!ack ]; "
        "source-port [ =21 ]; "
        "destination-port [ =80 =443 ]; packet-length [ =60 >=70&<=90 ]; }",
        "match { destination 192.0.2.0/24; source 240.0.0.1/32; protocol =17; "
        "fragment [ is-fragment first-fragment ]; }",
    ]
