"""Where a run's results go, besides standard output."""

from dataclasses import dataclass, field

from entrosketch.errors import InputError

WEBHOOK_FORMATS = ("json", "alertmanager", "slack", "pagerduty")
SEVERITIES = ("minor", "major")


@dataclass(frozen=True)
class Hook:
    url: str = field(repr=False)
    format: str = "json"
    routing_key: str = field(default="", repr=False)


def hooks_of(urls: list[str], formats: list[str], keys: list[str]) -> tuple[Hook, ...]:
    """The first format goes with the first URL, and so on, or one goes for all. So do the keys."""
    formats = _one_each(formats, len(urls), "--webhook-format", "webhook") or ["json"] * len(urls)
    keys = _one_each(keys, formats.count("pagerduty"), "a routing key", "pagerduty webhook")
    if "pagerduty" in formats and not (keys and all(keys)):
        raise InputError("--webhook-format pagerduty needs --routing-key-file or --routing-key")
    unused = iter(keys)
    return tuple(
        Hook(url, format, next(unused) if format == "pagerduty" else "")
        for url, format in zip(urls, formats, strict=True)
    )


def _one_each(values: list[str], count: int, what: str, user: str) -> list[str]:
    if values and not count:
        raise InputError(f"{what} is given, but there is no {user}")
    if len(values) not in (0, 1, count):
        raise InputError(
            f"give {what} once, or once for each {user}: not {len(values)} for {count}"
        )
    return values * count if len(values) == 1 else values


@dataclass(frozen=True, kw_only=True)
class Outputs:
    metrics: str | None = None
    serve: str | None = None
    on_alarm: str | None = None
    webhooks: tuple[Hook, ...] = ()
    state: str | None = None
    save_windows: str | None = None
    report: str | None = None
    title: str = ""
    serve_names: tuple[str, ...] = ()
    """More names by which the page may be asked for."""
    min_severity: str = "minor"
    alert_updates: bool = False

    @property
    def any(self) -> bool:
        others = (
            self.metrics,
            self.serve,
            self.on_alarm,
            self.state,
            self.save_windows,
            self.report,
        )
        return bool(self.webhooks) or others.count(None) < len(others)
