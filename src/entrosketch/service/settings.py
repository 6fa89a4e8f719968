"""Where a run's results go, besides standard output."""

from dataclasses import dataclass, field

WEBHOOK_FORMATS = ("json", "alertmanager", "slack", "pagerduty")
SEVERITIES = ("minor", "major")


@dataclass(frozen=True)
class Hook:
    url: str = field(repr=False)
    format: str = "json"
    routing_key: str = field(default="", repr=False)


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
