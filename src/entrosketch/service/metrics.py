"""Prometheus metrics. Every label value comes from a fixed list or from the command line."""

import math
import re
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from entrosketch.common.printable import printable
from entrosketch.errors import InputError
from entrosketch.monitor.loop.watcher import Watcher
from entrosketch.monitor.reading.intake import NO_TIME, NO_WEIGHT
from entrosketch.monitor.results import Window
from entrosketch.monitor.windows.panes import TOO_HEAVY
from entrosketch.monitor.windows.time_panes import LATE, STRAY
from entrosketch.service.endpoints import CLIENT_SECONDS, Endpoint, cause_of
from entrosketch.service.journal import OUTPUTS
from entrosketch.service.listener import Listener
from entrosketch.sources.base import BAD_ROWS, Tally
from entrosketch.sources.network.captures.packets import SKIP_REASONS
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.times import SECOND

KINDS = ("flood", "spread-flood", "scan", "shift", "outage")
# These start at 0, so that their first rise shows as an increase.
_USUAL_DROPS = (*Drop, *SKIP_REASONS, BAD_ROWS, LATE, STRAY, NO_TIME, NO_WEIGHT, TOO_HEAVY)


class Metrics(Collector):
    def __init__(
        self, watch: Watcher, failures: Tally, base: float, waiting: Callable[[], dict[str, int]]
    ) -> None:
        """`waiting` counts each receiver's alerts."""
        self._waiting = waiting
        self._watch = watch
        self._failures = failures
        self._bits = math.log2(base)
        self._lock = threading.Lock()
        self._window: Window | None = None
        self._baselines: dict[str, float] = {}
        self._started: Counter[str] = Counter()
        self._windows = 0
        self._open = watch.engine.open_episodes

    def serve(self, endpoint: Endpoint) -> Endpoint:
        """Returns the address that was bound."""
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            self._server, _ = start_http_server(endpoint.port, endpoint.host, registry)
        except (OSError, UnicodeError) as error:
            raise InputError(f"--metrics {endpoint}: cannot listen: {cause_of(error)}") from None
        self._server.RequestHandlerClass.timeout = CLIENT_SECONDS  # type: ignore[attr-defined]
        # A client that hangs up must not fill the log.
        self._server.handle_error = lambda *_: None  # type: ignore[method-assign]
        return Endpoint(*self._server.socket.getsockname()[:2])

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def add(self, window: Window) -> None:
        with self._lock:
            self._window = window
            self._windows += 1
            self._started.update(episode.kind for episode in window.started)
            self._open = self._watch.engine.open_episodes
            # A window too thin to judge has no baseline, but the last one still stands.
            self._baselines |= {name: b.value for name, b in (window.baseline or {}).items()}

    def collect(self) -> list[Metric]:
        with self._lock:
            return [*self._entropies(), *self._alarms(), *self._attacks(), *self._volumes()]

    def _entropies(self) -> Iterator[Metric]:
        # An empty window has no entropy, and 0 would look like an attack.
        latest = self._window.entropy if self._window and self._window.events else {}
        for name, meaning, values in [
            ("entropy", "Entropy of the latest window", {k: e.value for k, e in latest.items()}),
            ("entropy_low", "Low end of its interval", {k: e.low for k, e in latest.items()}),
            ("entropy_high", "High end of its interval", {k: e.high for k, e in latest.items()}),
            ("baseline", "The usual entropy", self._baselines),
        ]:
            in_bits = {feature: value * self._bits for feature, value in values.items()}
            # Prometheus's linter takes a name that ends in _bits for a size.
            yield _by_label(GaugeMetricFamily, name, f"{meaning}, in bits", "feature", in_bits)

    def _alarms(self) -> Iterator[Metric]:
        monitor, kinds = self._watch.monitor, dict.fromkeys(KINDS, 0)
        # An episode that the top keys raised alone names no feature, and then marks them all.
        alarmed = {name for episode in self._open for name in episode.features or monitor.keys}
        states = {name: int(name in alarmed) for name in monitor.keys}
        meaning = "1 while the feature is part of an open episode"
        yield _by_label(GaugeMetricFamily, "alarm", meaning, "feature", states)
        now_open = kinds | Counter(episode.kind for episode in self._open)
        yield _by_label(GaugeMetricFamily, "open_episodes", "Open episodes", "kind", now_open)
        major = kinds | Counter(e.kind for e in self._open if e.severity == "major")
        meaning = "Open episodes whose severity is major"
        yield _by_label(GaugeMetricFamily, "open_major_episodes", meaning, "kind", major)
        meaning = "Alerts that a receiver has yet to accept"
        yield _by_label(GaugeMetricFamily, "alerts_waiting", meaning, "receiver", self._waiting())
        started = kinds | self._started
        yield _by_label(CounterMetricFamily, "episodes", "Episodes started", "kind", started)
        yield _gauge("learning", "1 until an alarm is possible", monitor.learning)

    def _attacks(self) -> Iterator[Metric]:
        for name, meaning in [
            ("packets_per_second", "Peak packets, or events, a second"),
            ("bytes_per_second", "Peak bytes a second"),
            ("sources", "Sources in the peak window"),
        ]:
            sums: dict[tuple[str, ...], float] = defaultdict(float)
            for episode in self._open:
                figures = {
                    "packets_per_second": episode.packets_per_second,
                    "bytes_per_second": episode.bits_per_second and episode.bits_per_second / 8,
                    "sources": episode.sources,
                }
                if (figure := figures[name]) is not None:
                    sums[episode.kind, episode.vector or "", episode.direction or ""] += figure
            family = GaugeMetricFamily(
                f"entrosketch_attack_{name}",
                f"{meaning}, summed over open episodes.",
                labels=["kind", "vector", "direction"],
            )
            for labels, value in sums.items():
                family.add_metric(labels, value)
            yield family

    def _volumes(self) -> Iterator[Metric]:
        watch, window = self._watch, self._window
        yield _counter("events", "Events taken in", watch.events)
        yield _counter("windows", "Windows closed", self._windows)
        if window:
            yield _gauge("window_events", "Events in the latest window", window.events)
            yield _gauge("window_weight", "Their total weight", window.total)
            meaning = "Those that lack the feature"
            yield _by_label(GaugeMetricFamily, "window_missing", meaning, "feature", window.missing)
        if window and window.timed:
            yield _gauge("window_end_timestamp_seconds", "When it ended", window.end / SECOND)
        if figures := watch.flows and watch.flows.figures():
            yield _counter("datagrams", "Datagrams taken in", figures.datagrams)
            yield _gauge("exporter_domains", "Observation domains known", figures.domains)
            meaning = "Records of a sampler whose rate was not announced"
            yield _counter("unknown_rate_records", meaning, figures.unknown_rate_records)
        if isinstance(watch.source, Listener):
            yield _gauge("queue_bytes", "Received and not yet decoded", watch.source.queued_bytes)
            yield _gauge("lag_seconds", "How far it is behind its input", watch.source.lag)
        drops = dict.fromkeys(_USUAL_DROPS, 0) | watch.skipped
        slugs = {re.sub("[^a-z]+", "_", reason.lower()): n for reason, n in drops.items()}
        yield _by_label(CounterMetricFamily, "dropped", "What went uncounted", "reason", slugs)
        failures = dict.fromkeys(OUTPUTS, 0) | self._failures.counts()
        meaning = "Alerts given up, files not written and lines dropped"
        yield _by_label(CounterMetricFamily, "output_failures", meaning, "output", failures)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"entrosketch_{name}", f"{meaning}.", value)


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"entrosketch_{name}", f"{meaning}.", value)


def _by_label(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    label: str,
    values: Mapping[str, float],
) -> Metric:
    family = kind(f"entrosketch_{name}", f"{meaning}.", labels=[label])
    for text, value in values.items():
        family.add_metric([printable(text)], value)
    return family
