"""Flow tracking, and the sample of a window's events."""

import numpy as np
import pyarrow as pa
import pytest

from entrosketch import _native
from entrosketch.common.records import chosen
from entrosketch.demo.generator import Site, addresses, columns, packets, replies
from entrosketch.monitor import Monitor
from entrosketch.monitor.monitor import engine_of
from entrosketch.monitor.sampling.rows import ROW, Sent
from entrosketch.monitor.sampling.sample import KEPT, FlowTable, Sample
from entrosketch.questions.index import numbered
from entrosketch.sources.network.headers import HEADER, UDP, Headers
from entrosketch.sources.times import SECOND
from experiments.backgrounds import as_events
from tests.monitor.support import any_headers, traffic_monitor
from tests.monitor.twin import thinned, tracked

CLIENT, SERVER = addresses("192.0.2.0/24", [1, 2])


def events_of(rows, headers=None):
    if headers is None:
        headers = Headers(as_events(rows)[list(HEADER.names)].astype(HEADER))
    return engine_of(traffic_monitor()).intake.prepare(columns(rows), None, None, headers)


def sampled(table, *batches):
    sample = Sample(table, 0, 1)
    for events in batches:
        sample.add(events)
    return sample.finish()


@pytest.mark.parametrize("hosts", [2, 6, 40])
@pytest.mark.parametrize("counted", [False, True])
def test_flows_agree_with_the_twin(hosts, counted):
    random, count = np.random.default_rng(hosts), 1000
    first = random.integers(0, hosts, count)
    second = (first + random.integers(1, hosts, count)) % hosts
    rows = packets(count, addresses("10.0.0.0/8", first), addresses("10.0.0.0/8", second), 0, 0)
    headers, counts = any_headers(random, count), random.choice([1, 2, 5, 40], count) ** counted
    answers = np.arange(1, count, 3)
    rows[answers] = replies(rows[answers - 1])
    for ours, theirs in (
        ("src_port", "dst_port"),
        ("dst_port", "src_port"),
        ("protocol", "protocol"),
    ):
        headers[ours][answers] = headers[theirs][answers - 1]
    events = events_of(rows, Headers(headers, counts if counted else None))
    found = sampled(FlowTable(), events)
    assert found[["source", "sent", "heard"]].tolist() == tracked(
        *(r.tolist() for r in events.roles), headers, counts.tolist()
    )
    assert np.bitwise_or.reduce(found["heard"]) == sum(Sent)


def test_forged_sources_push_no_connection_out_and_the_sample_stays_small_and_true():
    site, table = Site(0), FlowTable(buckets=64)
    talk = packets(2, CLIENT, SERVER, 50_000, 443)
    sampled(table, events_of(np.concatenate([talk, replies(talk)])))
    rows = sampled(table, events_of(site.flood(100_000, SERVER)), events_of(talk[:1]))
    assert len(rows) <= sum(KEPT)
    assert rows[-1][["ongoing", "heard", "dst_port"]].tolist() == (True, 2, 443)
    forged = rows["scale"][rows["sent"] == Sent.SYN].sum()
    assert forged == pytest.approx(100_000, rel=4 / np.sqrt(KEPT[0]))


@pytest.mark.parametrize(("minutes", "heard"), [(3, 1), (5, 0)])
def test_a_request_is_forgotten_after_a_few_minutes(minutes, heard):
    table, request = FlowTable(), packets(1, CLIENT, SERVER, 50_000, 123, protocol=UDP)
    sampled(table, events_of(request))
    for minute in range(minutes):
        sampled(table, events_of(packets(sum(KEPT), CLIENT, SERVER, 50_000, 443)))
        table.reach(minute * 60 * SECOND)
    assert sampled(table, events_of(replies(request)))["heard"] == [heard]


def web_events(paths, weights=None):
    intake = engine_of(Monitor("path", source="client", target="path")).intake
    return intake.prepare({"client": ["someone"] * len(paths), "path": paths}, None, weights)


def test_labels_survive_pruning_and_joining():
    paths = [f"/{n}" for n in range(30_000)]
    events, sample = web_events(paths), Sample(FlowTable(), 0, 1)
    for start in range(0, len(paths), 100):
        part = events.between(start, start + 100)
        # Files of different formats give their text in different types.
        labels = [keys.cast(pa.string() if start % 200 else pa.binary()) for keys in part.labels]
        sample.add(part._replace(labels=labels))
    rows = chosen(sample.finish(), np.arange(0, 2000, 97))
    assert sum(len(keys) for keys, _ in sample.labels.pieces) < 4 * sum(KEPT)
    path_of = dict(zip(events.roles[1].tolist(), paths, strict=True))
    assert sample.labels.of(rows, "target") == [path_of[key] for key in rows["target"].tolist()]
    assert set(sample.labels.of(rows, "source")) == {"someone"}


def test_a_few_heavy_events_are_never_missed_and_the_total_is_unbiased():
    weights = np.ones(100_000, np.int64)
    weights[::20_000] = 10**6
    rows = sampled(FlowTable(), web_events([f"/{n}" for n in range(len(weights))], weights))
    heavy = rows["weight"] > 1
    assert rows["scale"][heavy].tolist() == [1] * 5
    assert rows["scale"][~heavy].sum() == pytest.approx(len(weights), rel=4 / np.sqrt(KEPT[0]))


@pytest.mark.parametrize("count", [0, 5, 31, 3000])
@pytest.mark.parametrize("distinct", [7, 10**9])
@pytest.mark.parametrize("bounds", [(np.inf, np.inf), (2.0**-9, 0.5)])
def test_thinning_agrees_with_the_twin(count, distinct, bounds):
    random, rows = np.random.default_rng(count), np.zeros(count, ROW)
    rows["source"], rows["ongoing"] = np.arange(count), random.integers(0, 3, count) > 0
    rows["priority"], rows["scale"] = random.choice([1, 40], (2, count))
    rows["rank"] = random.integers(1, distinct, count) / distinct / rows["priority"]
    expected, expected_bounds = thinned(rows, (10, 20), bounds)
    kept, *lowered = _native.thin_sample(rows.data, 10, 20, *bounds)
    assert lowered == expected_bounds
    assert rows[:kept][["source", "scale"]].tolist() == expected


def test_keys_are_numbered_in_order_of_appearance():
    numbers, firsts = numbered(np.array([7, 0, 7, 2**64 - 1, 0], np.uint64))
    assert (numbers.tolist(), firsts.tolist()) == ([0, 1, 0, 2, 1], [0, 1, 3])
