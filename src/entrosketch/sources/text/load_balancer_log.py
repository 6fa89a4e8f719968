"""The logs of AWS's load balancers: application, network and classic.

They have no header. The names are those of the Elastic Load Balancing guides. AWS adds fields at
the end from time to time, so a line may have fewer or more than are known.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.sources.base import Batch, Piece, ReadOptions, Request, Source
from entrosketch.sources.byte_stream import BLOCK_SIZE
from entrosketch.sources.checking import Fault
from entrosketch.sources.masks import Mask, string_parts
from entrosketch.sources.text.delimited import EmptySource
from entrosketch.sources.text.derived import Recipe, endpoint_part, part_of
from entrosketch.sources.text.first_rows import MAX_COLUMNS, Dialect, Escapes, Quoting
from entrosketch.sources.text.named_logs import (
    NamedLog,
    fields_of,
    first_entries,
    log_layout,
    padded_names,
)
from entrosketch.sources.text.recognition import LOAD_BALANCER_LINES
from entrosketch.sources.text.stream import TextStream


class _Kind(NamedTuple):
    oldest: str
    """The fields that every line has."""
    later: str


_KINDS = {
    "application": _Kind(
        """type time elb client_endpoint target_endpoint request_processing_time
        target_processing_time response_processing_time elb_status_code target_status_code
        received_bytes sent_bytes request user_agent ssl_cipher ssl_protocol""",
        """target_group_arn trace_id domain_name chosen_cert_arn matched_rule_priority
        request_creation_time actions_executed redirect_url error_reason target_port_list
        target_status_code_list classification classification_reason conn_trace_id
        transformed_host transformed_uri request_transform_status""",
    ),
    "connection": _Kind(
        """time client_ip client_port listener_port tls_protocol tls_cipher tls_handshake_latency
        leaf_client_cert_subject leaf_client_cert_validity leaf_client_cert_serial_number
        tls_verify_status""",
        "conn_trace_id tls_keyexchange elb ip_address",
    ),
    "network": _Kind(
        """type version time elb listener client_endpoint destination_endpoint connection_time
        tls_handshake_time received_bytes sent_bytes incoming_tls_alert chosen_cert_arn
        chosen_cert_serial tls_cipher tls_protocol_version""",
        """tls_named_group domain_name alpn_fe_protocol alpn_be_protocol
        alpn_client_preference_list tls_connection_creation_time""",
    ),
    "classic": _Kind(
        """time elb client_endpoint backend_endpoint request_processing_time
        backend_processing_time response_processing_time elb_status_code backend_status_code
        received_bytes sent_bytes request""",
        "user_agent ssl_cipher ssl_protocol",
    ),
}
_DIALECT = Dialect(b" ", Quoting.LOG, escapes=Escapes.IN_QUOTES)
# What is not HTTP is logged with dashes for these, which the patterns leave missing.
_REQUEST_PARTS = {
    "method": r"^(?P<part>[^ -][^ ]*) ",
    "url": r"^[^ ]+ (?P<part>[^ -][^ ]*)",
    "path": r"^[^ ]+ [a-z]+://[^/ ]*(?P<part>/[^ ]*)",
    "http_version": r" (?P<part>HTTP/[^ ]*) *$",
}


class LoadBalancerLog(NamedLog):
    def __init__(
        self, text: TextStream, kind: _Kind, entries: list[bytes], options: ReadOptions
    ) -> None:
        rows = [fields_of(entry, _DIALECT) for entry in entries]
        known, width = [*kind.oldest.split(), *kind.later.split()], max(map(len, rows))
        names = padded_names(known, max(width, len(known)))
        derived = _derived(names, rows)
        oldest = len(kind.oldest.split())
        layout = replace(log_layout(_DIALECT, names), min_fields=oldest, max_fields=MAX_COLUMNS)
        super().__init__(text, "load-balancer", layout, options, derived)
        self._shown = [*names[:width], *derived]
        self.default_time = "time"
        self.also_watched = ("elb_status_code",) if "path" in derived else ()

    def resolve(self, column: str | int) -> str:
        """The guides write client:port, which is too like client_port to be a name beside it."""
        endpoint = re.sub(":port$", "_endpoint", str(column))
        return (
            endpoint
            if endpoint in self.recipes and endpoint != str(column)
            else super().resolve(column)
        )

    def default_keys(self) -> list[str]:
        return self._shown

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        """Any line of enough words would fit, so each must have a time in the right place."""
        for number, piece in enumerate(super().pieces([*requests, Request("time")])):
            yield partial(self._checked, piece, number)

    def _checked(self, piece: Piece, number: int) -> Iterator[Batch]:
        for (*arrays, times), locate in piece():
            bad = ~_are_times(times)
            fault = Fault(bad, "not a line of the kind of load balancer that wrote the first")
            if bad.any() and fault.first and not self.options.skip_bad:
                yield Batch([array[: fault.first] for array in arrays], locate)
            faults = [fault] if bad.any() else []
            yield self.drop_faults(Batch(arrays, locate), faults, lambda _: number * BLOCK_SIZE)


def _are_times(texts: pa.Array) -> Mask:
    """A time is known by the dash after its year and the T after its date."""
    bounds, content = string_parts(texts)
    dated: Mask = np.diff(bounds) >= len("2024-03-02T14:05:09")
    starts = bounds[:-1][dated]
    dated[dated] = (content[starts + 4] == ord("-")) & (content[starts + 10] == ord("T"))
    return dated


def _derived(names: list[str], rows: list[list[str]]) -> dict[str, Recipe]:
    derived = {}
    for index, name in enumerate(names):
        if name.endswith("_endpoint"):
            end = name.removesuffix("_endpoint")
            derived[f"{end}_ip"] = endpoint_part(index, "address")
            derived[f"{end}_port"] = endpoint_part(index, "port")
        # A classic balancer that passes TCP on sees no requests.
        if name == "request" and not all(row[index : index + 1] == ["- - - "] for row in rows):
            derived |= {part: part_of(index, pattern) for part, pattern in _REQUEST_PARTS.items()}
    return derived


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    if not (lines := first_entries(text)):
        text.close()
        return EmptySource(text.name)
    for line in lines:
        for kind, pattern in LOAD_BALANCER_LINES.items():
            if re.match(pattern, line):
                entries = [line for line in lines if re.match(pattern, line)]
                return LoadBalancerLog(text, _KINDS[kind], entries, options)
    raise InputError(f"{text.name}: its first lines are not those of an AWS load balancer's log")
