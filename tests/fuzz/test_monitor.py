import json

import numpy as np
import pytest

from entrosketch.demo.generator import START, addresses
from entrosketch.sources.network.headers import HEADER
from entrosketch.sources.times import SECOND
from experiments import backgrounds
from tests.fuzz.sanitized import ROUNDS, fuzz
from tests.monitor.support import any_headers, traffic_monitor


@pytest.mark.slow
def test_the_kernels_under_sanitizers(tmp_path):
    random = np.random.default_rng(0)
    events = np.zeros((8, 12), [("header", HEADER), ("hosts", "u1", 2), ("count", "i8")])
    events["header"] = any_headers(random, events.size).reshape(events.shape)
    events["hosts"], events["count"] = random.integers(0, 3, (*events.shape, 2)), 2
    samples = [sample.tobytes() for sample in events]
    kernels = ["monitor/flow_tracking.c", "groups/index.c"]
    assert fuzz("monitor.c", kernels, samples, tmp_path, ROUNDS // 3) > ROUNDS / 10


@pytest.mark.slow
def test_no_mixture_of_headers_breaks_the_detector():
    random, alarms = np.random.default_rng(1), 0
    hosts = np.concatenate(
        [
            addresses(net, np.arange(300))
            for net in ("10.0.0.0/8", "2001:db8::/32", "::/0", "224.0.0.0/4")
        ]
    )
    for _ in range(ROUNDS // 15_000):
        monitor = traffic_monitor(
            sensitivity=4, protect="10.0.0.0/8", step=random.choice(["5s", "10s"])
        )
        for window in range(9):
            count = int(random.choice([1, 30, 300]))
            events = np.zeros(count, backgrounds.EVENT)
            events[list(HEADER.names)] = random.choice(
                any_headers(random, random.choice([1, 3, 300])), count
            )
            for name in "src_ip", "dst_ip":
                events[name] = random.choice(
                    random.choice(hosts, random.choice([1, 5, 300])), count
                )
            if random.random() < 0.3:
                events["dst_port"] = random.integers(0, 65536, count)
            events["time"] = START + (window * 10 + np.sort(random.integers(0, 10, count))) * SECOND
            events["packets"] = events["bytes"] = random.choice([0, 1, 1, 1, 1000, 2**36], count)
            events["milliseconds"] = random.choice([0, 0, 30_000, 2**40], count)
            windows = backgrounds.show(monitor, events)
            json.dumps([each.to_dict() for each in windows], allow_nan=False)
        traffic_monitor().restore(json.loads(json.dumps(monitor.snapshot(), allow_nan=False)))
        alarms += len(monitor.episodes)
    assert alarms > ROUNDS / 15_000
