"""entrosketch watch"""

import argparse
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

from entrosketch.cli import options
from entrosketch.cli.output import ProgressLine, note_lines
from entrosketch.cli.service import add_service_options, is_service, open_service, try_alerts
from entrosketch.cli.sketch_options import add_size_options, sized_sketch
from entrosketch.cli.text_options import add_time_options
from entrosketch.cli.window_output import CsvRows, TableRows, episode_lines, json_row
from entrosketch.common.printable import first_few
from entrosketch.errors import EntrosketchError
from entrosketch.monitor.monitor import DEFAULT_HISTORY
from entrosketch.monitor.results import Window
from entrosketch.service.listener import SCHEME, any_live
from entrosketch.service.running import Service
from entrosketch.sources.stores import store_of

_PASSED_ON = (
    *("time", "source", "target", "port", "weight"),
    *("window", "step", "lateness"),
    *("sensitivity", "protect", "ignore", "min_rate", "seed", "base", "confidence"),
)
_EXAMPLES = """Examples:
  entrosketch watch capture.pcap --report report.html
  entrosketch watch /var/log/nginx/ --window auto
  entrosketch watch udp://192.0.2.10:2055 --protect 198.51.100.0/24 --serve 8080 \\
      --state state.json --webhook http://127.0.0.1:9093 --webhook-format alertmanager"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch watch [SOURCE ...] [--window 10s] [--report F.html] [options]"
    parser.epilog = _EXAMPLES
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="Read these captures, logs, tables or folders. Give - for a pipe, or udp://HOST:PORT "
        "to listen for NetFlow, IPFIX and sFlow.",
    )
    _add_column_options(parser)
    _add_window_options(parser)
    _add_alarm_options(parser)
    add_size_options(parser, seed_default="0 for files, secret for live input")
    options.add_read_options(parser)
    add = options.add_output_options(parser).add_argument
    add("--csv", action="store_true", help="Write one CSV row for each window.")
    add("--report", metavar="F", help="Write the charts and episodes as one HTML file.")
    add_service_options(parser)


def _add_column_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "columns", "Give a name, or a number from 1. Each is otherwise found by its usual names."
    ).add_argument
    add(
        "--key",
        action="append",
        metavar="K",
        help="Measure this column; repeat it for more. The default is the source, target and port.",
    )
    add("--time", metavar="T", help="This column says when each event happened.")
    add("--source", metavar="K", help="This column says who sent it.")
    add("--target", metavar="K", help="This column says to whom it went, or what it asked for.")
    add("--port", metavar="K", help="This column is the target's port.")
    add("--weight", metavar="W", help="Weigh each event by this column, such as bytes.")


def _add_window_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("windows")
    add = group.add_argument
    add(
        "--window",
        default="10s",
        metavar="SPAN",
        help="Make each window this long, such as 500ms, 5m or 5000events; auto chooses from the "
        "first events. The default is 10s.",
    )
    add("--step", metavar="SPAN", help="Slide the window by this much, so that windows overlap.")
    add(
        "--lateness",
        metavar="SPAN",
        help="Keep a window open this long for late events. The default is 1s for traffic, 5m for "
        "Zeek and nfdump, and otherwise 1m.",
    )
    add_time_options(group)


def _add_alarm_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("alarms").add_argument
    add(
        "--protect",
        action="append",
        default=[],
        metavar="NETWORK",
        help="Name a network of your own, such as 192.0.2.0/24; repeat it for more. Attacks then "
        "get a direction, and those with neither end inside raise no alarm.",
    )
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="KEY",
        help="Raise no flood or scan for traffic from or to this address, network or path; "
        "repeat it for more.",
    )
    add(
        "--min-rate",
        type=float,
        default=0.0,
        metavar="N",
        help="Raise no flood or scan of fewer than N packets, or events, a second.",
    )
    add(
        "--sensitivity",
        type=options.positive,
        default=1.0,
        metavar="S",
        help="Divide the evidence that an alarm needs by S, from 0.25 to 4. The default is 1.",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.test_alert:
        return try_alerts(arguments)
    _check(arguments)
    progress = ProgressLine()
    # On a terminal the windows themselves show progress.
    shown = None if sys.stdout.isatty() or any_live(arguments.sources or ["-"]) else progress
    watch_options = _watch_options(arguments) | {"progress": shown}
    with open_service(arguments, _title(arguments), **watch_options) as service:
        with progress:
            service.run(_window_form(service, arguments))
        episodes = [] if arguments.json or arguments.csv else service.watch.engine.episodes
        ending = "".join(["\n", *episode_lines(episodes)]) if episodes else ""
        service.conclude(ending, note_lines(service.last_warnings(), service.watch.skipped))
        service.check_results()
        service.linger()
    # SIGTERM is how a service is meant to end, but it cuts a plain reading short.
    as_meant = service.signal == signal.SIGTERM and is_service(arguments)
    return 128 + service.signal if service.signal and not as_meant else 0


def _window_form(service: Service, arguments: argparse.Namespace) -> Callable[[Window], str]:
    if arguments.json or arguments.csv:
        return json_row if arguments.json else CsvRows()
    return TableRows(lambda: service.watch.engine.windowing.digits, live=service.live)


def _watch_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _PASSED_ON} | {
        "keys": arguments.key,
        "cells": sized_sketch(arguments).cells,
        "history": DEFAULT_HISTORY if arguments.report or arguments.serve else 0,
        **options.read_options(arguments),
    }


def _check(arguments: argparse.Namespace) -> None:
    options.files_or_pipe(arguments.sources, "watch")
    if arguments.json and arguments.csv:
        raise EntrosketchError("choose one of --json and --csv")


def _title(arguments: argparse.Namespace) -> str:
    # A URL may hold a password or a signature.
    shown = [p if p.startswith(SCHEME) else store_of(p).shown(p) for p in arguments.sources]
    names = [os.path.basename(os.path.normpath(path)) for path in shown]
    title = first_few(names, 3)
    if title and arguments.sources[0].startswith(SCHEME):
        return f"Flow exports to {title}"
    return "" if title == "-" else title
