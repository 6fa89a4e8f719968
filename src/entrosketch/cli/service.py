"""The flags that make `entrosketch watch` a service."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING, Any

from entrosketch.cli import options
from entrosketch.cli.output import note
from entrosketch.errors import InputError
from entrosketch.monitor.watching import is_live

if TYPE_CHECKING:
    from entrosketch.service.running import Service

_OUTPUTS = ("metrics", "on_alarm", "webhook", "state", "save_windows")


def add_service_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("service")
    group.add_argument("--metrics", metavar="HOST:PORT", help="serve Prometheus metrics")
    group.add_argument(
        "--on-alarm",
        metavar="COMMAND",
        help="run, with no shell, at an episode's start and end; it reads the episode as JSON",
    )
    group.add_argument("--webhook", metavar="URL", help="post the same JSON")
    group.add_argument("--state", metavar="F", help="keep what is learnt, and resume from it")
    group.add_argument(
        "--save-windows", metavar="FOLDER", help="keep each window's sketches, for merge"
    )
    group.add_argument("--seed-file", metavar="F", help="like --seed, but hidden from ps")


def is_service(arguments: argparse.Namespace) -> bool:
    flags = any(getattr(arguments, name) is not None for name in (*_OUTPUTS, "seed_file"))
    return flags or any("://" in name or is_live(name) for name in arguments.sources or ["-"])


def open_service(arguments: argparse.Namespace, title: str, **watch_options: Any) -> Service:
    from entrosketch.service.running import Outputs, Service
    from entrosketch.service.state import read_seed

    _check(arguments)
    if arguments.seed_file is not None:
        watch_options["seed"] = read_seed(arguments.seed_file)
    chosen = {name: getattr(arguments, name) for name in (*_OUTPUTS, "report")}
    return Service(
        arguments.sources or ["-"], Outputs(title=title, **chosen), note, **watch_options
    )


def _check(arguments: argparse.Namespace) -> None:
    if arguments.seed_file is not None:
        options.refuse(arguments, ["seed"], "with --seed-file")
    for name in arguments.sources:
        if "://" in name and not name.startswith("udp://") and not os.path.exists(name):
            raise InputError(f"{name}: the only kind of address is udp://HOST:PORT")
    for flag in ("state", "save_windows"):
        if getattr(arguments, flag) == "":
            raise InputError(f"--{flag.replace('_', '-')} needs a name")
    if arguments.state:
        options.check_writable(arguments.state, arguments.sources)
    named = [arguments.state, arguments.report, arguments.seed_file]
    paths = [os.path.realpath(path) for path in named if path]
    if len(set(paths)) < len(paths):
        raise InputError("--state, --report and --seed-file must name different files")
