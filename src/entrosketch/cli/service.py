"""The flags that make `entrosketch watch` a service."""

import argparse
import os
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from entrosketch.cli import options
from entrosketch.cli.output import note
from entrosketch.errors import InputError
from entrosketch.service.listener import SCHEME, any_live
from entrosketch.service.running import Service
from entrosketch.service.secret_files import read_secret, read_seed
from entrosketch.service.settings import SEVERITIES, WEBHOOK_FORMATS, Outputs, hooks_of
from entrosketch.sources.overwriting import check_outputs

_OUTPUTS = ("metrics", "serve", "on_alarm", "state", "save_windows")


class _SecretFile(NamedTuple):
    path: str


def add_service_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "service", "An address with no HOST, such as 8080, is reached from this machine only."
    ).add_argument
    add("--serve", metavar="HOST:PORT", help="Serve the report as a page that updates itself.")
    add(
        "--serve-name",
        action="append",
        default=[],
        metavar="NAME",
        help="Let the page be asked for by this host name too, such as a proxy's.",
    )
    add("--metrics", metavar="HOST:PORT", help="Serve metrics for Prometheus.")
    add("--state", metavar="F", help="Keep what is learnt in this file, and resume from it.")
    add("--save-windows", metavar="FOLDER", help="Save each window's sketches here, for merge.")
    add("--seed-file", metavar="F", help="Read --seed from this file, where ps does not show it.")
    _add_alert_options(parser)


def _add_alert_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "alerts",
        "Each receiver is told of an episode's start and end, at least once. Webhook flags may be "
        "repeated: the first format goes with the first webhook, and so on, or one goes for all.",
    ).add_argument
    add(
        "--on-alarm",
        metavar="COMMAND",
        help="Run this command, with no shell. It reads the episode as JSON.",
    )
    hooks: dict[str, Any] = {"action": "append", "default": [], "dest": "webhooks"}
    add("--webhook", **hooks, metavar="URL", help="Post the alert to this URL.")
    add(
        "--webhook-file",
        **hooks,
        type=_SecretFile,
        metavar="F",
        help="Post it to the URL in this file, where ps does not show it.",
    )
    add(
        "--webhook-format",
        action="append",
        default=[],
        choices=WEBHOOK_FORMATS,
        metavar="NAME",
        help="Write it for alertmanager, slack or pagerduty. The default, json, is the episode.",
    )
    keys: dict[str, Any] = hooks | {"dest": "routing_keys"}
    add("--routing-key", **keys, metavar="KEY", help="Give PagerDuty this integration key.")
    add(
        "--routing-key-file",
        **keys,
        type=_SecretFile,
        metavar="F",
        help="Give it the key in this file, where ps does not show it.",
    )
    add(
        "--min-severity",
        choices=SEVERITIES,
        default="minor",
        help="With major, tell no receiver of an episode while it is minor.",
    )
    add(
        "--alert-updates",
        action="store_true",
        help="Tell the command and json webhooks of an episode's updates too, as the others are.",
    )
    add(
        "--test-alert",
        action="store_true",
        help="Send each receiver one alert that is marked as a test, and exit. No source is read.",
    )


def is_service(arguments: argparse.Namespace) -> bool:
    flags = any(getattr(arguments, name) is not None for name in (*_OUTPUTS, "seed_file"))
    return flags or bool(arguments.webhooks) or any_live(arguments.sources or ["-"])


def open_service(arguments: argparse.Namespace, title: str, **watch_options: Any) -> Service:
    _check(arguments)
    if arguments.seed_file is not None:
        watch_options["seed"] = read_seed(arguments.seed_file)
    sources, outputs = arguments.sources or ["-"], _outputs(arguments, title)
    return Service(sources, outputs, sys.stdout, sys.stderr, **watch_options)


def try_alerts(arguments: argparse.Namespace) -> int:
    from entrosketch.service.alerts.routes import send_test_alert

    outcomes = send_test_alert(_outputs(arguments, ""), partial(print, file=sys.stderr))
    for name, cause in outcomes:
        note(
            f"the test alert to {name} failed: {cause}" if cause else f"{name} took the test alert"
        )
    return int(any(cause for _, cause in outcomes))


def _outputs(arguments: argparse.Namespace, title: str) -> Outputs:
    chosen = {name: getattr(arguments, name) for name in _OUTPUTS}
    return Outputs(
        title=title,
        report=arguments.report or None,
        webhooks=hooks_of(
            _secrets(arguments.webhooks, "--webhook-file"),
            arguments.webhook_format,
            _secrets(arguments.routing_keys, "--routing-key-file"),
        ),
        serve_names=tuple(arguments.serve_name),
        min_severity=arguments.min_severity,
        alert_updates=arguments.alert_updates,
        **chosen,
    )


def _secrets(given: Sequence[str | _SecretFile], flag: str) -> list[str]:
    return [text if isinstance(text, str) else read_secret(text.path, flag) for text in given]


def _check(arguments: argparse.Namespace) -> None:
    if arguments.seed_file is not None:
        options.refuse(arguments, ["seed"], "with --seed-file")
    if arguments.serve_name and arguments.serve is None:
        raise InputError("--serve-name needs --serve")
    for flag in ("state", "save_windows"):
        if getattr(arguments, flag) == "":
            raise InputError(f"--{flag.replace('_', '-')} needs a name")
    given = (*arguments.webhooks, *arguments.routing_keys)
    # A path that names no file may be the secret itself, typed by mistake, so errors must not quote
    # it.
    files = [s.path for s in given if isinstance(s, _SecretFile) and os.path.isfile(s.path)]
    # Saved windows need no check: they only ever take names that are free.
    sources = [name for name in arguments.sources or ["-"] if not name.startswith(SCHEME)]
    inputs = [*sources, arguments.seed_file, *files]
    check_outputs([arguments.report, arguments.state], inputs)
