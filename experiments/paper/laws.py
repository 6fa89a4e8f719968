"""The paper's first two figures: the CDFs, and the constants of the tail bounds."""

import numpy as np

from entrosketch import CompressedCounting, theory
from experiments.paper.drawing import COLOURS, legend_below, panels, save

CDF_DELTAS = (1e-5, 1e-4, 1e-3)
BOUND_DELTAS = (1e-2, 1e-4, 1e-6, 1)


def run(options):
    draws = 2000 if options.quick else 200_000
    return {"draws": draws, "cdf": cdfs(options, draws), "tail_constants": constants(options)}


def cdfs(options, draws):
    figure, axes = panels(2, 3, height=2.8, sharey=True)
    vector, results = options.vectors[0], []
    for (wide, close), delta in zip(axes.T, CDF_DELTAS, strict=True):
        sketch = CompressedCounting(draws, delta)
        sketch.update(vector.documents, vector.counts)
        scale = (vector.counts ** (1 - delta)).sum() ** (1 / (1 - delta))
        seen = np.sort(sketch.projections() / scale)

        s = np.linspace(-4, 20, 241)
        near = delta ** (delta / (1 - delta)) * (1 + delta * s)
        far = np.union1d(np.linspace(0.9, 1.1, 101), near)
        _draw_cdfs(wide, far, far, delta, seen, every=None)
        exact, approximate, observed = _draw_cdfs(close, s, near, delta, seen, every=10)
        wide.set(title=f"Δ = {delta:g}", xlabel="t", xticks=[0.9, 0.95, 1, 1.05, 1.1])
        close.set(xlabel=r"s, where $t = \Delta^{\Delta/\alpha}(1 + \Delta s)$")
        results.append(
            {
                "delta": delta,
                "largest_gap_of_approximation": abs(exact - approximate).max(),
                "largest_gap_of_sketch": abs(exact - observed).max(),
            }
        )
    axes[0, 0].set_ylabel("CDF on a wide axis")
    axes[1, 0].set_ylabel("CDF at the scale of Δ")
    legend_below(figure, axes[1, 0])
    save(figure, options, "cdf")
    return results


def _draw_cdfs(panel, axis, t, delta, seen, every):
    exact, approximate = theory.cdf(t, delta), theory.approximate_cdf(t, delta)
    observed = np.searchsorted(seen, t) / len(seen)
    panel.plot(axis, exact, color=COLOURS[0], label="exact")
    panel.plot(axis, approximate, "--", color=COLOURS[1], label="approximate")
    if every:
        panel.plot(axis[::every], observed[::every], "k.", label="projections of the sketch")
    return exact, approximate, observed


def constants(options):
    figure, axes = panels(1, 2, height=3.6, sharey=True)
    nus, results = np.linspace(0, 0.99, 4 if options.quick else 45), []
    for delta, colour, style in zip(BOUND_DELTAS, COLOURS, ("-", "--", ":", "-"), strict=False):
        values = np.array([theory.tail_constants(nu, delta) for nu in nus])
        for panel, side in zip(axes[0], values.T, strict=True):
            panel.plot(nus, side, style, color=colour, linewidth=2, label=f"Δ = {delta:g}")
        right, left = theory.tail_constants(1, delta)
        results.append({"delta": delta, "nu": 1, "right": right, "left": left})
    for panel, side in zip(axes[0], "RL", strict=True):
        panel.set(xlabel="ν", title=rf"$G_{side}/\Delta^2$", xlim=(0, 1), ylim=(0, 9))
    legend_below(figure, axes[0, 0])
    save(figure, options, "tail-constants")
    return results
