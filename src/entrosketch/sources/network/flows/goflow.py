"""The JSON that GoFlow2 writes, in the field names of its version 1 and of its version 2."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import validity_of, values_of
from entrosketch.common.records import chosen
from entrosketch.errors import InputError
from entrosketch.keys.key_column import addresses_of
from entrosketch.sources.base import BAD_ROWS, Batch, Piece, ReadOptions, Request
from entrosketch.sources.network.fields import ADDRESS_STORAGE, MISSING, PACKED, stored_column
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.exports import FlowSource
from entrosketch.sources.network.flows.notes import Note
from entrosketch.sources.network.flows.policy import plain_address
from entrosketch.sources.network.flows.records import (
    FLOW,
    LONGEST_FLOW,
    MOST_BYTES,
    MOST_PACKETS,
    NO_TIME,
    Flows,
    add_mark,
    new_streams,
)
from entrosketch.sources.network.flows.sampling import is_swapped
from entrosketch.sources.network.headers import ICMP, ICMPV6, TCP, UDP, Fragment, Mark, spellings
from entrosketch.sources.network.headers.from_tables import mark_portless, store_field
from entrosketch.sources.text.json_records import JsonSource
from entrosketch.sources.text.stream import TextStream
from entrosketch.sources.times.column import BadTimeError, TimeReader, Times

# Each field's spellings, best first.
_TEXTS = {
    "src_ip": ("src_addr", "SrcAddr"),
    "dst_ip": ("dst_addr", "DstAddr"),
    "protocol": ("proto", "Proto"),
    "exporter": ("sampler_address", "SamplerAddress"),
    "type": ("type", "Type"),
}
# With the unit of each, for when it is a number. A mapping file may have it written as a date.
_TIMES = {
    "time": {"time_received_ns": "ns", "TimeReceived": "s"},
    "start": {"time_flow_start_ns": "ns", "TimeFlowStartMs": "ms", "TimeFlowStart": "s"},
    "end": {"time_flow_end_ns": "ns", "TimeFlowEndMs": "ms", "TimeFlowEnd": "s"},
}
_NUMBERS = {
    "src_port": ("src_port", "SrcPort"),
    "dst_port": ("dst_port", "DstPort"),
    "packets": ("packets", "Packets"),
    "bytes": ("bytes", "Bytes"),
    "rate": ("sampling_rate", "SamplingRate"),
}
# These only add detail, so one that cannot be read is done without.
_DETAILS = {
    "tcp_flags": ("tcp_flags", "TCPFlags", "TcpFlags"),
    "icmp_type": ("icmp_type", "IcmpType"),
    "icmp_code": ("icmp_code", "IcmpCode"),
    "offset": ("fragment_offset", "FragmentOffset"),
    "ip_flags": ("ip_flags",),
    "ttl": ("ip_ttl", "IPTTL", "IpTtl"),
    "input": ("in_if", "InIf"),
}
_KEYS: dict[str, Iterable[str]] = {**_TEXTS, **_TIMES, **_DETAILS}
_REQUESTS = [Request(name) for names in _KEYS.values() for name in names] + [
    Request(name, "number") for names in _NUMBERS.values() for name in names
]
_COLUMN_OF = {name.lower(): ours for ours, names in (_KEYS | _NUMBERS).items() for name in names}
_SFLOW, _NETFLOW_5 = 1, 2
_TYPES = {"SFLOW_5": _SFLOW, "NETFLOW_V5": _NETFLOW_5}
_MORE_FRAGMENTS = 1
# As in mark_rates, in native/binding/flows.c.
_SAMPLING = np.dtype([("domain", "u8"), ("stream", "u8"), ("rate", "f8")])

Mask = NDArray[np.bool_]


class GoFlowSource(FlowSource[Flows]):
    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        # Naming its fields would have the reader survey the file for those of the other version.
        self._json = JsonSource(text, replace(options, format=None, columns=(), numbers=()))
        super().__init__(self._json.name, "goflow2", options)
        self.skipped, self.warnings = self._json.skipped, self._json.warnings
        self._options = options
        self._requests = _REQUESTS
        self._streams = new_streams()

    def resolve(self, column: str | int) -> str:
        ours = _COLUMN_OF.get(str(column).strip().lower(), "")
        return (
            ours if ours in self.types or ours in self.unlisted_types else super().resolve(column)
        )

    def unknown_column(self, wanted: str) -> InputError:
        error = super().unknown_column(wanted)
        return InputError(f"{error}. --format json gives GoFlow2's other fields")

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        if all(stored_column(request.column) != PACKED for request in requests):
            unwanted = {name for names in _DETAILS.values() for name in names}
            self._requests = [request for request in _REQUESTS if request.column not in unwanted]
        return super().pieces(requests)

    def arrivals(self) -> Iterator[Flows]:
        for piece in self._json.pieces(self._requests):
            yield from map(self._flows, piece())

    def decode(self, arrival: Flows) -> Iterator[Flows]:
        yield arrival

    def progress(self) -> float | None:
        return self._json.progress()

    def close(self) -> None:
        self._json.close()

    def _flows(self, batch: Batch) -> Flows:
        fields = _Fields(self._requests, batch)
        flows = np.zeros(fields.rows, FLOW)
        known: dict[str, Mask] = {}
        for name in ("src_ip", "dst_ip"):
            flows[name], known[name] = fields.addresses(name)
        kinds = fields.parsed(_TEXTS["type"], _type_of)
        known |= _describe(flows, fields, kinds == _SFLOW)
        time, known["time"] = fields.time("time")
        flows["time"] = np.where(known["time"], time, NO_TIME)
        flows["duration"] = fields.durations()

        exporters, places = _distinct(fields.addresses("exporter")[0])
        allowed = np.array([self.policy.allows(e) for e in exporters], bool)[places]
        rate = np.array([self.policy.forced_rate(e) for e in exporters], float)[places]
        stated, notes = _stated_rates(fields.number("rate")[0], kinds)
        notes = {note: rows & (rate == 0) for note, rows in notes.items()}
        rate = np.maximum(np.where(rate, rate, stated), 1.0)
        (size, known["bytes"]), packets = fields.number("bytes"), fields.number("packets")[0]
        # sFlow gives the frame's length, from which the packet's cannot be told.
        sized = (kinds != _SFLOW) & (packets > 0) & (size >= packets)
        store_field(flows["header"], "size", size // np.maximum(packets, 1), sized)
        # GoFlow2 writes 0 where the exporter counts no packets.
        all_packets, all_bytes = np.maximum(packets, 1) * rate, size * rate
        possible = (all_packets <= MOST_PACKETS) & (all_bytes <= MOST_BYTES)
        flows["packets"], flows["bytes"] = all_packets * possible, all_bytes * possible
        flows["missing"] = MISSING["reply_bytes"]
        for name, present in known.items():
            flows["missing"] |= ~present * np.uint8(MISSING[name])

        if fields.fault and not self._options.skip_bad:
            row, cause = fields.fault
            raise InputError(f"{self.name}, {batch.locate(row)}: {cause}")
        kept = np.ones(fields.rows, bool)
        for reason, passed in [
            (BAD_ROWS, ~fields.bad),
            (Drop.UNLISTED_RECORDS, allowed),
            (Drop.NOT_IP, known["src_ip"] | known["dst_ip"]),
            (Drop.IMPOSSIBLE, possible),
        ]:
            self.skipped.add(reason, int((kept & ~passed).sum()))
            kept &= passed
        for note, rows in notes.items():
            for place in np.unique(places[rows & kept]).tolist():
                address = exporters[place]
                name = str(plain_address(address)) if any(address) else "an exporter"
                self._exporter_warnings.add(name, note)

        samplings = np.empty(fields.rows, _SAMPLING)
        samplings["domain"] = np.array([zlib.crc32(e) for e in exporters], np.uint64)[places]
        samplings["stream"], samplings["rate"] = fields.parsed(_DETAILS["input"]), rate
        flows = chosen(flows, kept)
        _native.mark_rates(flows.data, samplings[kept].data, self._streams)
        return flows


def _distinct(addresses: NDArray[Any]) -> tuple[list[bytes], NDArray[np.int32]]:
    """The different addresses, and each row's place among them."""
    column = pa.Array.from_buffers(pa.binary(16), len(addresses), [None, pa.py_buffer(addresses)])
    coded = column.dictionary_encode()
    return coded.dictionary.to_pylist(), values_of(coded.indices)


def _type_of(text: str) -> int | None:
    return _TYPES.get(text.upper()) or spellings.number(text)


def _protocol_of(text: str) -> int | None:
    """GoFlow2 follows IANA, where most tools call protocol 4 by this name."""
    return 94 if text.upper() == "IPIP" else spellings.protocol(text)


def _describe(flows: Flows, fields: "_Fields", sampled: Mask) -> dict[str, Mask]:
    """Fills in the headers. Says for the protocol and each port which rows have it."""
    header = flows["header"]
    protocols = fields.parsed(_TEXTS["protocol"], _protocol_of)
    store_field(header, "protocol", protocols)
    known = {"protocol": (protocols >= 0) & (protocols < 256)}
    ported = (protocols == TCP) | (protocols == UDP) | ~fields.given(_TEXTS["protocol"])
    ports = {}
    for name in ("src_port", "dst_port"):
        ports[name], given = fields.number(name, 65535)
        known[name] = given & ported
        store_field(header, name, ports[name], known[name])
    # It writes 0 for whatever a record lacks, so only a sampled packet's 0 means something.
    flags = fields.parsed(_DETAILS["tcp_flags"], spellings.tcp_flags)
    flags = np.where(flags < 0, flags, flags & 0xFF)
    store_field(header, "tcp_flags", flags, (protocols == TCP) & ((flags > 0) | sampled))
    ttl, offset = fields.parsed(_DETAILS["ttl"]), fields.parsed(_DETAILS["offset"])
    store_field(header, "ttl", ttl, ttl > 0)
    first = np.maximum(fields.parsed(_DETAILS["ip_flags"]), 0) & _MORE_FRAGMENTS > 0
    parts = [Fragment.LATER.value, Fragment.FIRST.value, Fragment.WHOLE.value]
    store_field(
        header, "fragment", np.select([offset > 0, first, sampled & (offset == 0)], parts, -1)
    )
    icmp = (protocols == ICMP) | (protocols == ICMPV6)
    if icmp.any():
        kind, code = (fields.parsed(_DETAILS[name]) for name in ("icmp_type", "icmp_code"))
        in_port = (kind <= 0) & ~sampled & fields.given(_NUMBERS["dst_port"])
        store_field(header, "icmp_type", np.where(in_port, ports["dst_port"] >> 8, kind), icmp)
        store_field(header, "icmp_code", np.where(in_port, ports["dst_port"] & 0xFF, code), icmp)
    add_mark(flows, Mark.SUMMED, ~sampled)
    mark_portless(header)
    return known


def _stated_rates(
    written: NDArray[np.int64], kinds: NDArray[np.int64]
) -> tuple[NDArray[np.int64], dict[Note, Mask]]:
    """The rates that exporters meant, and the rows of which there is something to say."""
    # Some versions leave the two bits of NetFlow v5's sampling mode in the rate.
    rates = np.where(kinds == _NETFLOW_5, written & 0x3FFF, written)
    suspects = list(filter(is_swapped, np.unique(rates).tolist()))
    swapped = np.isin(rates, suspects) & (kinds != _SFLOW)
    rates[swapped] = rates[swapped].astype(np.uint32).byteswap()
    unknown = (rates == 0) & ((kinds != _NETFLOW_5) | (written != 0))
    return rates, {Note.NO_RATE: unknown, Note.SWAPPED_RATE: swapped}


class _Fields:
    """A batch's fields, each from whichever spelling a row has."""

    def __init__(self, requests: Sequence[Request], batch: Batch) -> None:
        self.rows = len(batch.arrays[0])
        self.bad = np.zeros(self.rows, bool)
        self.fault: tuple[int, str] | None = None
        self._arrays = {r.column: a for r, a in zip(requests, batch.arrays, strict=True)}

    def number(self, ours: str, most: int = 2**63 - 1024) -> tuple[NDArray[np.int64], Mask]:
        result, known = np.zeros(self.rows, np.int64), np.zeros(self.rows, bool)
        for name, array, given in self._spellings(*_NUMBERS[ours]):
            values = values_of(array)
            given &= result == 0
            fits = (values >= 0) & (values <= most)
            self._reject(given & ~fits, name, "is out of range")
            given &= fits
            result[given] = values[given]
            known |= given
        return result, known

    def time(self, ours: str) -> tuple[NDArray[np.int64], Mask]:
        result, known = np.zeros(self.rows, np.int64), np.zeros(self.rows, bool)
        for name, array, given in self._spellings(*_TIMES[ours]):
            times, read = _times_in(array, _TIMES[ours][name])
            given &= result == 0
            fits = (times >= 0) & (True if read is None else read)
            if ours == "time":  # the others are by the exporter's clock, which may say anything
                self._reject(given & ~fits, name, "is not a time")
            given &= fits
            result[given] = times[given]
            known |= given
        return result, known

    def durations(self) -> NDArray[np.int64]:
        duration = self.time("end")[0] - self.time("start")[0]
        return np.where((duration > 0) & (duration <= LONGEST_FLOW), duration, 0)

    def addresses(self, ours: str) -> tuple[NDArray[Any], Mask]:
        result, known = np.zeros(self.rows, ADDRESS_STORAGE), np.zeros(self.rows, bool)
        for name, array, given in self._spellings(*_TEXTS[ours]):
            parsed = addresses_of(array)
            assert parsed is not None
            unparsed = given & ~parsed.view(np.uint64).reshape(-1, 2).any(axis=1)
            for row in np.flatnonzero(unparsed).tolist():
                value = array[row].as_buffer().to_pybytes()
                given[row] = value == b"::"
                # The last three are how GoFlow2 writes an address that the record lacks.
                unparsed[row] = value not in (b"::", b"", b"<nil>", b"invalid IP")
            self._reject(unparsed, name, "is not an IP address")
            result[given] = parsed[given]
            known |= given
        return result, known

    def parsed(
        self, names: Iterable[str], parser: spellings.Parser = spellings.number
    ) -> NDArray[np.int64]:
        """Negative where the field is absent or unreadable."""
        result = np.full(self.rows, spellings.ABSENT)
        for _, array, given in self._spellings(*names):
            np.copyto(result, spellings.parsed(array, parser), where=given)
        return result

    def given(self, names: Iterable[str]) -> Mask:
        result = np.zeros(self.rows, bool)
        for _, _, given in self._spellings(*names):
            result |= given
        return result

    def _spellings(self, *names: str) -> Iterator[tuple[str, pa.Array, Mask]]:
        for name in names:
            array = self._arrays.get(name)
            if array is not None and array.null_count < self.rows:
                given = validity_of(array)
                yield name, array, np.ones(self.rows, bool) if given is None else given

    def _reject(self, rows: Mask, name: str, why: str) -> None:
        if rows.any():
            row = int(rows.argmax())
            fault = row, f"{name} {why}: {self._arrays[name][row].as_py()!r:.60}"
            self.fault = min(self.fault or fault, fault)
            self.bad |= rows


def _times_in(texts: pa.Array, unit: str) -> Times:
    try:
        return TimeReader(unit, skip_bad=True).read(texts)
    except BadTimeError:  # a date that could be read in two ways, which GoFlow2 never writes
        return Times.missing(len(texts))


def open_stream(text: TextStream, options: ReadOptions) -> GoFlowSource:
    return GoFlowSource(text, options)
