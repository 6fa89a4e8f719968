"""Each of the detector's thresholds has a generated case here that goes wrong without it."""

import math

import numpy as np
import pytest

from entrosketch.demo.generator import (
    ECHO,
    START,
    SYN,
    addresses,
    columns,
    in_time,
    packets,
    replies,
)
from entrosketch.monitor import Monitor, thresholds
from entrosketch.sources.network.headers import ICMP, UDP
from experiments.attacks import Attacker
from tests.monitor.support import (
    INSIDER,
    VICTIM,
    WINDOW,
    connections,
    seen_as,
    small_site,
    traffic,
)

CASES = {}
LASTING = range(7, 10)


def needs(name, without):
    """The case returns whether the detector did right."""

    def register(case):
        CASES[name] = without, case
        return case

    return register


class Scene(Attacker):
    def __init__(self, rate=300, **shape):
        super().__init__(small_site(rate=rate, **shape))

    def episodes(self, extra, during=LASTING, count=None, feed="both ways", **options):
        """`extra` takes the window's number."""
        numbers = iter(during)
        batches = traffic(
            self.site, count or during[-1] + 1, lambda _: extra(next(numbers)), during
        )
        return seen_as(feed, batches, **options)[0].episodes

    def kinds(self, *arguments, **options):
        return [episode.kind for episode in self.episodes(*arguments, **options)]

    def alone(self, windows, feed="both ways"):
        """The kinds of episode in these windows, with no other traffic."""
        batches = (in_time(rows, n, WINDOW, self.random) for n, rows in enumerate(windows))
        return [episode.kind for episode in seen_as(feed, batches)[0].episodes]

    def spoofed(self, count):
        return self.forged_syn(count, VICTIM)

    def pings(self, senders):
        return packets(len(senders), senders, VICTIM, 0, 0, protocol=ICMP, icmp_type=ECHO)

    def served(self, clients):
        return connections(self.site.strangers(clients), VICTIM, 50_000, 443, 2)

    def queries(self, clients, answered):
        rows = packets(clients, self.site.strangers(clients), VICTIM, 50_000, 53, protocol=UDP)
        return np.concatenate([rows, replies(rows[:answered])])


def shifts(draw, count, window="300events", target="key"):
    """The episodes of a column with no roles. `draw` takes a generator and the window's number."""
    monitor, random = Monitor("key", target=target, window=window), np.random.default_rng(0)
    for number in range(count):
        keys = draw(random, number)
        monitor.update({"key": keys}, np.full(len(keys), START + number * WINDOW))
    monitor.flush()
    return monitor.episodes


@needs("LEARNING_WINDOWS", 1)
def a_capture_that_starts_late_in_a_window():
    s = Scene()
    return not s.alone(s.forged_udp(count, VICTIM, 9000) for count in [25] + [400] * 6)


@needs("THIN_WINDOW", 1)
def a_thin_window_of_one_value():
    return not shifts(lambda _, n: np.arange(500) if n < 15 else np.full(19, 999), 20, "10s")


@needs("MEAN_WINDOWS", 3)
def a_storm_that_builds_up():
    s, group = Scene(), addresses("224.0.0.251", 0)

    def storm(n):
        count = 250 * (n - 24)
        return packets(count, s.few(count, 40), group, 5353, 5353, protocol=UDP)

    return s.kinds(storm, range(25, 40)) == ["shift"]


@needs("PEAK_HALF_LIFE", 1)
def a_habit_that_repeats_after_half_an_hour():
    s = Scene(30, servers=2)
    return not s.kinds(lambda n: s.spoofed(40 if n == 6 else 25), [6, 150, 151, 152])


@needs("PEAK_DELAY", 0)
def a_flood_that_builds_up():
    s = Scene(30, servers=2)

    def queries(n):
        return s.queries(round(100 * 1.2 ** max(n - 34, 0)), 0)

    return s.kinds(queries, range(42), feed="one way") == ["flood"]


@needs("LASTING_WINDOWS", 1)
def a_burst_of_two_windows():
    s = Scene()
    return not s.kinds(lambda _: s.spoofed(20), [7, 8], 10)


@needs("LASTING_EVIDENCE", 0)
def four_strangers_a_window():
    s = Scene()
    return not s.kinds(lambda _: s.spoofed(4))


@needs("INSTANT_EVIDENCE", math.inf)
def a_flood_of_one_window():
    s = Scene()
    return s.kinds(lambda _: s.spoofed(100), [7]) == ["flood"]


@needs("LEAST_SHARE", 1e-4)
def a_few_strangers_on_a_large_link():
    s = Scene(3000)
    return not s.kinds(lambda _: s.spoofed(9))


@needs("UNSURE_PEERS", 1)
def a_new_servers_first_clients_seen_one_way():
    s = Scene()
    return not s.kinds(lambda _: s.udp_from(7, 50, VICTIM), feed="one way")


@needs("PEERS_MARGIN", 1)
def a_busy_server_that_gets_busier():
    s = Scene(30, servers=2)
    return not s.kinds(lambda n: s.queries(200 if n < 7 else 280, 0), range(10), feed="one way")


@needs("SERVED_PEERS", 1)
def a_new_server_that_serves_its_clients():
    s = Scene(1000)
    return not s.kinds(lambda _: s.served(60))


@needs("SCAN_PROBES", 1)
def a_client_that_tries_its_list_of_ports():
    s = Scene()
    return not s.kinds(
        lambda _: packets(7, INSIDER, VICTIM, 50_000, 8080 + np.arange(7), tcp_flags=SYN)
    )


@needs("PING_RATE", 0)
def a_wave_of_pings():
    s = Scene()
    return not s.kinds(lambda _: s.pings(s.site.strangers(20)))


@needs("AMPLIFIED_SIZE", math.inf)
def a_few_reflectors_seen_one_way():
    s = Scene()

    def reflection(_):
        return packets(400, s.few(400, 3), VICTIM, 123, 40_123, protocol=UDP, size=468)

    return s.kinds(reflection, feed="one way") == ["flood"]


@needs("TWO_WAY_SHARE", 0)
def a_call_seen_one_way():
    s = Scene()
    return not s.kinds(lambda _: s.udp_from(1, 500, VICTIM), feed="one way")


@needs("PEAK_MARGIN", 1)
def an_unanswered_stream_that_grows_by_half():
    s = Scene()
    return not s.kinds(lambda n: s.udp_from(1, 500 if n < 7 else 800, VICTIM), range(10))


@needs("FEWEST_PACKETS", 0)
def twenty_samples_of_one_in_a_million():
    s = Scene()
    return not s.kinds(lambda _: s.pings(s.few(20, 1)), feed="1 in a million")


@needs("FAILING_RATE", 0)
def a_client_that_retries_ten_times_a_second():
    s = Scene()
    return not s.kinds(lambda _: s.syn_from(1, 100, VICTIM))


@needs("BULK_RATE", 0)
def a_video_stream_seen_one_way():
    s = Scene()
    return not s.kinds(lambda _: s.udp_from(1, 3000, VICTIM), feed="one way")


@needs("BOTNET_SOURCES", 1)
def two_video_streams_are_no_botnet():
    s = Scene()
    return not s.kinds(lambda _: s.udp_from(2, 5000, VICTIM), feed="one way")


@needs("TIMES_ALL_TRAFFIC", 0.5)
def known_peers_that_send_as_much_as_all_else():
    s = Scene(1000, servers=400)

    def streams(n):
        return s.udp_from(20, 100 if n < 7 else 1500, VICTIM)

    return "flood" not in s.kinds(streams, range(10), feed="one way")


@needs("FEW_CONVERSATIONS", 1)
def four_large_downloads():
    s = Scene()
    return not s.kinds(lambda _: connections(INSIDER, s._few[:4], 50_000, 443, 1000))


@needs("FIRST_SIGHT_RATE", 0)
def a_monitors_pings_from_the_start():
    s = Scene()
    return not s.kinds(lambda _: s.pings(s.few(600, 3)), range(8))


@needs("ALONE_SHARE", 0)
def a_short_capture_of_two_busy_servers():
    s = Scene()
    return not s.alone([s.forged_udp(12_000, s.random.choice([VICTIM, INSIDER], 12_000), 53)])


@needs("ALONE_RATE", 0)
def a_short_capture_of_one_quiet_server():
    s = Scene()
    return not s.alone([s.queries(1000, 0)])


@needs("SPOOFED_RATE", math.inf)
def a_long_capture_of_a_spoofed_flood_alone():
    s = Scene()
    return s.alone(s.forged_udp(55_000, VICTIM, 9000) for _ in range(7)) == ["flood"]


@needs("OUTAGE_CLIENTS", 1)
def two_clients_that_go_unanswered():
    s = Scene()
    return not s.kinds(lambda n: s.queries(2, 2 * (n < 7)), range(10))


@needs("STEADY_USE", 0)
def a_flood_on_a_service_that_is_often_idle():
    s = Scene()
    return s.kinds(lambda n: s.queries(12, 12 * (n < 7)), [0, 1, 2, 4, 6, 7, 8, 9]) == ["flood"]


@needs("STILL_SERVED", 0)
def a_server_that_still_answers_a_few():
    s = Scene()
    return s.kinds(lambda n: s.queries(40, 40 if n < 7 else 4), range(10)) == ["outage"]


@needs("RETRIES", 1000)
def a_flood_that_has_stopped_its_victim():
    s = Scene()
    return s.kinds(lambda n: s.queries(20, 20) if n < 7 else s.queries(400, 0), range(10)) == [
        "flood"
    ]


@needs("LARGE_CHANGE", 2)
def a_burst_of_four_times():
    s = Scene(1000)
    return not s.kinds(lambda _: np.concatenate([s.site.window() for _ in range(3)]))


@needs("SHIFT_DEVIATIONS", (1, 1, 1))
def a_steady_column():
    return not shifts(lambda random, _: random.zipf(1.2, 300), 60)


@needs("LEAST_DEVIATION", 0)
def a_trifling_change_in_a_perfectly_steady_column():
    return not shifts(lambda _, n: np.arange(4000) < 80 * (n > 14), 18, "10s", None)


@needs("ONE_EVENT_DEVIATION", 0)
def the_noise_of_small_windows_that_had_none_so_far():
    usual = np.random.default_rng(1).zipf(1.1, 60)
    return not shifts(lambda random, n: usual if n < 20 else random.choice(usual, 60), 30, "10s")


@needs("CONVERSATION_BITS", 0)
def a_download_with_many_sizes():
    s = Scene()
    monitor = Monitor("size", source="src_ip", target="dst_ip", port="dst_port")
    for rows in traffic(s.site, 24, lambda _: s.site.download(5000), range(20, 24)):
        download = rows["src_port"] + rows["dst_port"] == 50_443
        rows["size"] = np.where(download, s.random.integers(1000, 1016, len(rows)), 52)
        monitor.update(columns(rows), rows["time"])
    return not monitor.episodes


@needs("NAMED_GAIN", 0)
def a_shift_towards_no_one_value():
    (episode,) = shifts(lambda random, n: random.integers(0, 2 if n < 20 else 40, 300), 22)
    return episode.target is None


@needs("MOST_VICTIMS", 1000)
def carpet_bombing_of_twenty_hosts():
    s = Scene()
    hosts = addresses("100.64.1.0/24", np.arange(20))
    return s.kinds(lambda _: s.forged_syn(2000, s.random.choice(hosts, 2000))) == ["spread-flood"]


@needs("RIVAL_SCANNERS", 1000)
def five_bots_that_use_random_ports():
    s = Scene()
    return s.kinds(
        lambda _: packets(1000, s.few(1000, 5), VICTIM, 50_000, s.ports(1000), tcp_flags=SYN)
    ) == ["flood"]


@needs("GROWN", 1)
def a_flood_that_wavers():
    s = Scene()
    sizes = iter([100, 150, 120, 200])
    batches = traffic(s.site, 11, lambda _: s.spoofed(next(sizes)), range(7, 11))
    windows = seen_as("both ways", batches)[1]
    return windows[7].started and not any(window.updated for window in windows)


@needs("VECTOR_SHARE", 0)
def a_flood_with_a_few_other_packets():
    s = Scene()
    (episode,) = s.episodes(lambda _: np.concatenate([s.spoofed(500), s.forged_ack(15, VICTIM)]))
    return episode.vectors == ("SYN flood",)


@needs("CALM_WINDOWS", 1)
def a_scan_that_pauses():
    s = Scene()
    return s.kinds(lambda _: s.port_scan(200, VICTIM), [7, 10]) == ["scan"]


@needs("PAUSE_WINDOWS", 3)
def a_flood_that_pulses():
    s = Scene()
    return s.kinds(lambda _: s.spoofed(200), [7, 14]) == ["flood"]


@needs("LONGEST_PAUSE", 10**9)
def a_flood_that_stopped_minutes_ago():
    s = Scene(30, servers=2)
    (episode,) = s.episodes(lambda _: s.spoofed(200), [40], 84, window="1m")
    return episode.status == "ended"


@needs("ACCEPT_SHIFT", 10**9)
def a_shift_that_lasts():
    (episode,) = shifts(lambda random, n: random.integers(0, 64 if n < 10 else 4, 300), 75)
    return episode.status == "accepted"


@needs("ACCEPT_ATTACK", 10**9)
def a_flood_that_lasts():
    s = Scene(30, servers=2)
    return [e.status for e in s.episodes(lambda _: s.spoofed(25), range(6, 195))] == ["accepted"]


@needs("MAJOR_RATE", math.inf)
def a_large_flood_on_a_larger_link():
    s = Scene(20_000)
    return [e.severity for e in s.episodes(lambda _: s.spoofed(15_000), [6])] == ["major"]


@needs("MAJOR_IF_DOMINANT", 0)
def seven_packets_a_second():
    s = Scene()
    windows = (s.served(4) if n < 7 else s.spoofed(75) for n in range(9))
    batches = (in_time(rows, n, WINDOW, s.random) for n, rows in enumerate(windows))
    return [episode.severity for episode in seen_as("both ways", batches)[0].episodes] == ["minor"]


@needs("PACKETS_A_REQUEST", 1)
def a_flood_of_fifteen_requests_a_second():
    monitor = Monitor("path", source="client", target="path")
    for n in range(9):
        rows = [(f"192.0.2.{k}", f"/{k % 9}") for k in range(25)] + [("bot", "/login")] * 160 * (
            n > 5
        )
        clients, paths = map(list, zip(*rows, strict=True))
        monitor.update({"client": clients, "path": paths}, [START + n * WINDOW] * len(rows))
    monitor.flush()
    return [(e.kind, e.severity) for e in monitor.episodes][-1:] == [("flood", "major")]


def test_every_threshold_has_a_case():
    assert set(CASES) == set(filter(str.isupper, vars(thresholds)))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_case_goes_wrong_without_its_threshold(name, monkeypatch):
    without, case = CASES[name]
    assert case()
    monkeypatch.setattr(thresholds, name, without)
    assert not case()
