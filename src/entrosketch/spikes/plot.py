"""Entropy rates against 1/length, where infinitely long words lie at 0."""

import io
import math
import os
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.printable import printable
from entrosketch.errors import EntrosketchError
from entrosketch.spikes.rates import fitted_lengths
from entrosketch.spikes.results import WordEntropy

_FORMATS = ("png", "svg", "pdf")
# More panels than this are too small to read.
_MOST_PANELS = 6
_LONGEST_TITLE = 24
_COLOURS = {"entropy": "#0072b2", "total entropy": "#0072b2", "noise entropy": "#d55e00"}
_COLOURS |= {"information": "#009e73"}


class _Curve(NamedTuple):
    label: str
    x: list[float]
    y: list[float]
    low: list[float]
    high: list[float]
    marked: list[bool]
    fitted: list[int]
    limit: float | None
    limit_ends: tuple[float | None, float | None] = None, None


def check_plot(path: StrPath) -> str:
    """The format to draw in. Raises if it cannot be drawn, which is best known before the work."""
    from importlib.util import find_spec

    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in _FORMATS:
        raise EntrosketchError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    if not find_spec("matplotlib"):
        raise EntrosketchError(
            'a plot needs Matplotlib: run pip install ".[plot]" in the entrosketch checkout'
        )
    return suffix


def plot_rates(results: Sequence[WordEntropy], path: StrPath) -> None:
    suffix = check_plot(path)
    from matplotlib.figure import Figure

    units = [list(words) for _, words in groupby(results, lambda r: (r.neuron, r.condition))]
    rate = f"{results[0].entropy.unit}/s"
    figure: Any = Figure(layout="constrained")
    draw = _draw_each if len(units) <= _MOST_PANELS else _draw_many
    if any(result.count_information for result in results):
        above, below = figure.subfigures(
            2, 1, height_ratios=[_shape(units)[0] if draw is _draw_each else 1, 0.8]
        )
        width, height = draw(above, units, rate)
        _draw_stimulus(below, results)
        figure.set_size_inches(width, height + 3.2)
    else:
        figure.set_size_inches(*draw(figure, units, rate))
    picture = io.BytesIO()
    figure.savefig(picture, format=suffix, dpi=130)
    replace_file(path, picture.getvalue())


def _curves(words: list[WordEntropy]) -> list[_Curve]:
    told = [word for word in words if word.information]
    words = told or words
    x = [1 / word.seconds for word in words]
    marked = [bool(word.few_trials if told else word.undersampled) for word in words]
    lengths = [word.length for word in words]
    if not told:
        fitted = fitted_lengths(lengths, marked)
        y = [word.corrected_rate or word.rate for word in words]
        return [_Curve("entropy", x, y, y, y, marked, fitted, words[0].extrapolated_rate)]
    curves = []
    for name in ("total_entropy", "noise_entropy", "information"):
        rates = [getattr(word, name) for word in words]
        y, low, high = ([getattr(r, f) for r in rates] for f in ("rate", "rate_low", "rate_high"))
        limit = rates[0].extrapolated_rate, (rates[0].extrapolated_low, rates[0].extrapolated_high)
        fitted = list(map(lengths.index, rates[0].extrapolated_lengths))
        curves.append(_Curve(name.replace("_", " "), x, y, low, high, marked, fitted, *limit))
    return curves


def _shape(units: list[list[WordEntropy]]) -> tuple[int, int]:
    """The rows and columns of panels."""
    columns = len(units) if len(units) <= 3 else math.ceil(len(units) / 2)
    return math.ceil(len(units) / columns), columns


def _title(result: WordEntropy) -> str:
    name = "population" if result.neuron is None else _shortened(result.neuron)
    return f"unit {name}" if name.isdecimal() else name


def _shortened(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_TITLE else f"…{name[-_LONGEST_TITLE:]}"


def _draw_each(figure: Any, units: list[list[WordEntropy]], rate: str) -> tuple[float, float]:
    """Returns the size that it needs, in inches."""
    rows, columns = _shape(units)
    for place, words in enumerate(units, 1):
        axes = figure.add_subplot(rows, columns, place)
        for curve in _curves(words):
            colour = _COLOURS[curve.label]
            axes.vlines(curve.x, curve.low, curve.high, color=colour, linewidth=1)
            faces = ["white" if mark else colour for mark in curve.marked]
            axes.scatter(curve.x, curve.y, facecolors=faces, edgecolors=colour, zorder=3)
            label = curve.label
            if curve.limit is not None:
                x, y = (np.take(values, curve.fitted) for values in (curve.x, curve.y))
                end = curve.limit + (y.mean() - curve.limit) * x.max() / x.mean()
                axes.plot([0, x.max()], [curve.limit, end], "--", color=colour, linewidth=1)
                axes.plot(0, curve.limit, "D", color=colour, clip_on=False, zorder=4)
                label += f" → {curve.limit:,.1f}"
                if None not in curve.limit_ends:
                    axes.vlines(
                        0, *curve.limit_ends, color=colour, linewidth=3, clip_on=False, zorder=4
                    )
                if curve.label == "information":
                    label += " ({:z,.1f} to {:z,.1f})".format(*curve.limit_ends)
                    label += ", two lengths" * (len(curve.fitted) == 2)
            axes.plot([], [], "o", color=colour, label=label)
        condition = f", condition {_shortened(words[0].condition)}" if words[0].condition else ""
        axes.set_title(_title(words[0]) + condition, fontsize=10, parse_math=False)
        axes.legend(fontsize=8)
        axes.set_ylim(min(0, axes.dataLim.y0), 1.3 * axes.get_ylim()[1])
        _label(axes, rate)
    note = "Diamonds are for infinitely long words. Hollow points have too little data."
    figure.supxlabel(note, fontsize=9)
    return max(7, 4.2 * columns), 0.8 + 3.6 * rows


def _draw_stimulus(figure: Any, results: Sequence[WordEntropy]) -> None:
    axes = figure.subplots()
    units = [list(words) for _, words in groupby(results, lambda result: result.neuron)]
    ticks = {1}
    for words in units:
        every = {1: words[0].count_information} | {w.length: w.word_information for w in words}
        if not (told := {parts: found for parts, found in every.items() if found}):
            continue
        x, y = list(told), [found.value for found in told.values()]
        ticks |= set(told)
        if len(units) > _MOST_PANELS:
            axes.plot(x, y, ".-", color=_COLOURS["information"], alpha=_faint(units), linewidth=0.7)
            continue
        (line,) = axes.plot(x, y, label=_title(words[0]).replace("$", r"\$"))
        colour = line.get_color()
        faces = ["white" if found.few_trials else colour for found in told.values()]
        axes.scatter(x, y, facecolors=faces, edgecolors=colour, zorder=3)
        axes.vlines(x, *zip(*((f.low, f.high) for f in told.values()), strict=True), color=colour)
        axes.plot(x, [found.shuffled for found in told.values()], ":", color=colour)
    if len(units) <= _MOST_PANELS:
        axes.plot([], [], ":", color="grey", label="shuffled")
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_title("Information about which stimulus was shown", fontsize=10)
    axes.set(xscale="log", xlabel="parts that the trial is cut into (1 is the spike count)")
    axes.set_ylabel(f"{results[0].entropy.unit} a trial")
    shown = sorted(ticks)[:: math.ceil(len(ticks) / 10)]
    axes.set_xticks(shown, map(str, shown))
    axes.minorticks_off()


def _faint(units: list[list[WordEntropy]]) -> float:
    return max(0.06, min(0.5, 12 / len(units)))


def _draw_many(figure: Any, units: list[list[WordEntropy]], rate: str) -> tuple[float, float]:
    """Every unit in every condition as a faint line, and beside that as one point."""
    what = "pairs of a unit and a condition" if units[0][0].condition else "units"
    lines, points = figure.subplots(1, 2)
    curves: dict[str, list[_Curve]] = {}
    for words in units:
        for curve in _curves(words):
            curves.setdefault(curve.label, []).append(curve)
    faint = _faint(units)
    curves.pop("information", None)  # it has the other panel
    for label, family in curves.items():
        colour, heights = _COLOURS[label], dict[float, list[float]]()
        for curve in family:
            sound = [
                (x, y)
                for x, y, mark in zip(curve.x, curve.y, curve.marked, strict=True)
                if not mark
            ]
            sound += [] if curve.limit is None else [(0.0, curve.limit)]
            if sound := [(x, y) for x, y in sound if y > 0]:
                lines.plot(*zip(*sound, strict=True), color=colour, alpha=faint, linewidth=0.7)
            for x, y in zip([*curve.x, 0.0], [*curve.y, curve.limit], strict=True):
                heights.setdefault(x, []).extend([] if y is None else [y])
        medians = sorted((x, np.median(ys)) for x, ys in heights.items() if ys)
        lines.plot(
            *zip(*medians, strict=True), "o-", color=colour, label=f"median {label}", clip_on=False
        )
    lines.set_title(f"{len(units):,} {what}, at their well-sampled lengths", fontsize=10)
    lines.legend(fontsize=9)
    _label(lines, rate)

    told = any(words[0].information for words in units)
    limits = [(w[0].firing_rate, (w[0].information if told else w[0])) for w in units]
    pairs = [
        (x, of.extrapolated_rate)
        for x, of in limits
        if x and of and of.extrapolated_rate is not None
    ]
    points.set_title(f"Infinitely long words: {len(pairs):,} have enough data", fontsize=10)
    points.set(
        xlabel="firing rate (Hz)", ylabel=f"{'information' if told else 'entropy'} rate ({rate})"
    )
    for first in (words[0] for words in units):
        if (found := first.information) and found.extrapolated_lengths and first.firing_rate:
            ends = found.extrapolated_low, found.extrapolated_high
            points.vlines(first.firing_rate, *ends, color="#009e73", alpha=faint, linewidth=0.7)
    if two := sum(len(i.extrapolated_lengths) == 2 for w in units if (i := w[0].information)):
        points.set_title(f"{points.get_title()}, {two:,} from two lengths", fontsize=10)
    if pairs:
        points.scatter(*zip(*pairs, strict=True), s=10, alpha=0.6, color="#009e73", linewidths=0)
        hertz = [x for x, _ in pairs]
        # Units' rates often span decades. Information may be 0, so it stays linear.
        if max(hertz) > 10 * min(hertz):
            lines.set_yscale("log")
            points.set(xscale="log", yscale="linear" if told else "log")
            for axis in (lines.yaxis, points.xaxis, points.yaxis):
                axis.set_major_formatter("{x:g}")
    return 11, 4.6


def _label(axes: Any, rate: str) -> None:
    axes.set(xlabel="1 / word duration (1/s)", ylabel=f"rate ({rate})", xlim=(0, None))
