"""The paper's experiments: mean square errors of the moment, and of Shannon entropy."""

from collections import defaultdict

import numpy as np

from entrosketch import theory
from experiments.paper import symmetric
from experiments.paper.drawing import COLOURS, legend_below, panels, plain, save
from experiments.paper.trials import METHODS, SHUFFLES, renyi_estimates

MOMENT_DELTAS = (0.2, *(10.0**-power for power in range(1, 17)))
ENTROPY_DELTAS = (0.2, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
KS = (3, 10, 100, 1000, 10_000)


def moments(options):
    vector, ks = options.vectors[0], KS[1:4]
    pool = 1000 if options.quick else 2**19
    errors = defaultdict(lambda: defaultdict(list))
    for _, delta, k, method, renyi in renyi_estimates([vector], MOMENT_DELTAS, ks, pool):
        errors[method][k].append(np.mean(np.expm1(delta * (renyi - vector.renyi(delta))) ** 2))

    figure, axes = panels(1, 3, height=4.2, sharey=True)
    for panel, (method, title) in zip(axes[0], METHODS.items(), strict=True):
        _draw(panel, MOMENT_DELTAS, errors[method], line="")
        for k in ks:
            variances = [_variance(delta, k, method) for delta in MOMENT_DELTAS]
            label = "variance in theory" if k == ks[-1] else None
            panel.plot(MOMENT_DELTAS, variances, "k--", linewidth=0.8, label=label)
        panel.set(title=title, xlabel="Δ", xticks=MOMENT_DELTAS[-1:0:-3])
    axes[0, 0].set_ylabel(f"{plain(vector.word)}: MSE of F(α), over F(α)²")
    axes[0, 0].axvline(1 / pool, color="grey", linewidth=0.8)
    axes[0, 0].text(1 / pool, 1e-33, " 1 / projections\n drawn", color="dimgrey")
    legend_below(figure, axes[0, 0])
    save(figure, options, "moments")
    return _recorded(pool, MOMENT_DELTAS, {vector.word: errors})


def _variance(delta, k, method):
    if method == "symmetric":
        return symmetric.variance(delta, k)
    return theory.variance(delta, k, method)


def entropies(options):
    """Through Tsallis entropy, as in the paper. Only the first word has k = 10,000."""
    first, *others = options.vectors
    pools = (10_000, 1000) if options.quick else (2**19, 2**14)
    errors = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for vectors, ks, pool in (([first], KS, pools[0]), (others, KS[:-1], pools[1])):
        trials = renyi_estimates(vectors, ENTROPY_DELTAS, ks, pool) if vectors else ()
        for vector, delta, k, method, renyi in trials:
            tsallis = np.expm1(delta * renyi) / delta
            errors[vector.word][method][k].append(np.mean((tsallis / vector.entropy() - 1) ** 2))

    words = list(errors)
    for start in range(0, len(words), 4):
        figure = _entropy_figure({word: errors[word] for word in words[start : start + 4]})
        save(figure, options, f"entropy-{start // 4 + 1}")
    return _recorded(pools, ENTROPY_DELTAS, errors)


def _entropy_figure(errors):
    figure, axes = panels(len(errors), 3, height=2.3, sharex=True, sharey="col")
    for row, word in zip(axes, errors, strict=True):
        for panel, method in zip(row, METHODS, strict=True):
            _draw(panel, ENTROPY_DELTAS, errors[word][method], line="-")
        row[0].set_ylabel(f"{plain(word)}: MSE / H²")
    for top, bottom, title in zip(axes[0], axes[-1], METHODS.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Δ")
    legend_below(figure, axes[0, 0])
    return figure


def _draw(panel, deltas, errors_by_k, line):
    for k, errors in errors_by_k.items():
        panel.loglog(deltas, errors, f".{line}", color=COLOURS[KS.index(k)], label=f"k = {k:,}")


def _recorded(pool, deltas, errors):
    return {"pool": pool, "shuffles": SHUFFLES, "deltas": deltas, "normalised_mse": errors}
