"""Flow records as a source."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from entrosketch.sources.base import Batch, Piece, ReadOptions, Request
from entrosketch.sources.network.fields import PACKED, PACKET_TYPES, PackedHeaders, TrafficSource
from entrosketch.sources.network.flows.decoder import FlowDecoder
from entrosketch.sources.network.flows.notes import ExporterFigures, ExporterWarnings, ExportFigures
from entrosketch.sources.network.flows.pacing import Pacer
from entrosketch.sources.network.flows.policy import Policy
from entrosketch.sources.network.flows.records import NO_TIME, Datagrams, Flows, add_mark
from entrosketch.sources.network.headers import HEADER, Mark
from entrosketch.sources.times import SECOND

Arrival = TypeVar("Arrival")

_LAST_TIME = 2**63 - 1 - SECOND


class FlowSource(TrafficSource, Generic[Arrival]):
    """Waiting for input and decoding it are apart, so that a service can give each a thread."""

    types = PACKET_TYPES | {"packets": pa.int64(), "duration": pa.int64()}
    default_weight = "packets"
    unlisted_types = TrafficSource.unlisted_types | {"reply_bytes": pa.int64()}
    header_reader = PackedHeaders("packets", "bytes")

    def __init__(self, name: str, format: str, options: ReadOptions) -> None:
        super().__init__(name, format)
        self.policy = Policy(options.exporters, options.sampling_rates)
        self.pacer: Pacer | None = None
        self._rates_were_changed = False
        self._rescaled_until = NO_TIME + SECOND

    @cached_property
    def _exporter_warnings(self) -> ExporterWarnings:
        return ExporterWarnings(self.name, self.warnings)

    @abstractmethod
    def arrivals(self) -> Iterator[Arrival]: ...

    @abstractmethod
    def decode(self, arrival: Arrival) -> Iterator[Flows]: ...

    def pace(self, step: int, weight: str | None) -> None:
        """From now on, spread long flows over windows that come every `step` nanoseconds."""
        if weight in ("packets", "bytes"):
            self.pacer = Pacer(step, weight, self.skipped)

    def paced(self, runs: Iterable[Flows]) -> Iterator[Flows]:
        for flows in runs:
            if len(flows):
                self._prolong_rescaling(flows)
            yield from self.pacer.feed(flows) if self.pacer else [flows]

    def _prolong_rescaling(self, flows: Flows) -> None:
        """Marks all flows for a moment after a change of rate, as a filter may drop the first."""
        changes = flows["header"]["marks"] & Mark.RESCALED.value > 0
        changes[0] |= self._rates_were_changed
        self._rates_were_changed = False
        if changes.any() or flows["time"][0] <= self._rescaled_until:
            times = flows["time"]
            ends = np.where(changes, np.minimum(times, _LAST_TIME) + SECOND, self._rescaled_until)
            until = np.maximum.accumulate(ends)
            add_mark(flows, Mark.RESCALED, changes | ((times < until) & (times >= until - SECOND)))
            self._rescaled_until = int(until[-1])

    def due(self, now: int) -> Iterator[Flows]:
        """What the passing of time alone brings."""
        return self.pacer.advance(now) if self.pacer else iter(())

    def finish(self) -> None:
        """Count what was still in doubt when the input ended."""
        if self.pacer:
            self.pacer.finish()

    @property
    def revision(self) -> int:
        """Goes up when something is learnt that should be saved soon."""
        return 0

    def figures(self) -> ExportFigures | None:
        return None

    def exporter_figures(self) -> list[ExporterFigures]:
        """Any thread may ask for these, or for `figures`."""
        return []

    def snapshot(self) -> dict[str, Any]:
        long_flows = self.pacer.snapshot() if self.pacer else None
        return {"exporters": [], "long_flows": long_flows, "rate_rules": self.policy.rate_rules}

    def restore(self, state: dict[str, Any]) -> None:
        rules = self.policy.rate_rules
        self._rates_were_changed = state.get("rate_rules", rules) != rules
        if self.pacer and state["long_flows"]:
            self.pacer.restore(state["long_flows"])

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        self.check(requests)
        for arrival in self.arrivals():
            for flows in self.paced(self.decode(arrival)):
                yield partial(self.batches, flows, requests)
        self.finish()

    def batches(self, flows: Flows, requests: Sequence[Request]) -> list[Batch]:
        if not len(flows):
            return []
        missing = np.ascontiguousarray(flows["missing"])
        header = flows["header"]
        columns = {name: flows[name] for name in flows.dtype.names or ()}
        columns |= {name: header[name] for name in ("src_port", "dst_port", "protocol")}
        columns[PACKED] = header.view(f"V{HEADER.itemsize}")
        arrays = self.arrays(requests, columns, missing, int(np.bitwise_or.reduce(missing)))
        return [Batch(arrays, lambda _: "a flow record")]


class ExportSource(FlowSource[Datagrams]):
    """Datagrams as routers send them."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        super().__init__(name, "flows", options)
        self.decoder = FlowDecoder(self.policy, self.skipped)

    def pace(self, step: int, weight: str | None) -> None:
        super().pace(step, weight)
        self.decoder.paced = self.pacer is not None

    def decode(self, arrival: Datagrams) -> Iterator[Flows]:
        yield from self.decoder.decode(arrival)
        if self.decoder.has_new_notes:
            self.decoder.has_new_notes = False
            for exporter, note in self.decoder.exporters.notes():
                self._exporter_warnings.add(exporter, note)

    def due(self, now: int) -> Iterator[Flows]:
        self.decoder.review(now)
        return super().due(now)

    def finish(self) -> None:
        super().finish()
        self.decoder.review(None)

    @property
    def revision(self) -> int:
        return self.decoder.exporters.changes

    def figures(self) -> ExportFigures:
        known = self.decoder.exporters
        return ExportFigures(self.decoder.datagrams, len(known.domains), known.unmatched_records())

    def exporter_figures(self) -> list[ExporterFigures]:
        return [domain.summary() for domain in list(self.decoder.exporters.domains.values())]

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"exporters": self.decoder.exporters.snapshot()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.decoder.exporters.restore(state["exporters"])
