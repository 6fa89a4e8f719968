"""The report: a monitor's windows and episodes as a page."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor.report.history import SERIES
from entrosketch.monitor.report.wording import facts, filters, headline
from entrosketch.monitor.results import Episode
from entrosketch.monitor.windows.windowing import Windowing
from entrosketch.pages.page import packed, render_page
from entrosketch.sources.network.flows.notes import ExporterFigures

_MOST_EXPORTERS, _MOST_WARNINGS = 200, 20


class Report(NamedTuple):
    """A copy of what the page shows, so that another thread may render it."""

    title: str
    features: list[str]
    unit: str
    confidence: float
    layout: Windowing
    rows: NDArray[np.void]
    seen: int
    timed: bool
    episodes: list[Episode]
    skipped: dict[str, int]
    exporters: Sequence[ExporterFigures] = ()
    warnings: Sequence[str] = ()
    choosing: bool = False
    """Whether `layout` only stands in for a window that is yet to be chosen."""


def render(report: Report, *, live: bool = False) -> bytes:
    """A `live` page asks the server that it came from for newer data."""
    title = report.title or "Entropy over time"
    data = page_data(report) | {"live": live}
    assets, scripts = files(__package__) / "page", ("chart.js", "episodes.js")
    return render_page(title, data, assets, "report", scripts=scripts, connects=live)


def exporter_data(exporters: Sequence[ExporterFigures]) -> dict[str, Any]:
    rows = [exporter._asdict() for exporter in exporters[:_MOST_EXPORTERS]]
    return {"exporters": rows, "exporterCount": len(exporters)}


def page_data(report: Report) -> dict[str, Any]:
    rows, layout = report.rows, report.layout
    features = [
        {"name": name}
        | {series: packed(rows["series"][:, i, j], "<f4") for j, series in enumerate(SERIES)}
        for i, name in enumerate(report.features)
    ]
    return {
        "unit": report.unit,
        "confidence": report.confidence,
        "window": None if report.choosing else str(layout.window),
        "step": str(layout.step),
        "stepSeconds": layout.step.amount / 1e9 if layout.step.timed else None,
        "timed": report.timed,
        "seen": report.seen,
        "skipped": report.skipped,
        "windows": {
            name: packed(rows[name], "<f8") for name in ("start", "end", "events", "total")
        },
        "features": features,
        "episodes": [_episode_data(episode) for episode in report.episodes],
        "warnings": list(report.warnings[:_MOST_WARNINGS]),
        **exporter_data(report.exporters),
    }


def _episode_data(episode: Episode) -> dict[str, Any]:
    # Line by line, since a page shows the end of a line within a string as "\n".
    rules = {name: text.splitlines() for name, text in filters(episode).items()}
    words = {"headline": headline(episode), "facts": facts(episode), "rules": rules}
    harmful = episode.filter is not None and episode.filter.harmful
    return episode.to_dict() | {"filter": None, "signature": None, "harmful": harmful} | words
