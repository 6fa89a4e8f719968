"""The errors of `spikes` on generated trains whose entropy rate and information are known.

Run `python -m experiments.spikes [RUNS [rates|repeats|marks|stimuli]]`.
docs/evidence/spikes.md shows what it prints.
"""

import sys

import numpy as np
from scipy.special import entr, logsumexp
from scipy.stats import nbinom, poisson

from benchmarks.harness import print_table
from entrosketch.spikes import spike_entropy
from entrosketch.spikes.decoding import decoded_information

LENGTHS = (1, 2, 4, 8, 16)
TRIAL_BINS = 2000
PARTS = 8


def coin_bits(chance):
    return (entr(chance) + entr(1 - chance)) / np.log(2)


def refractory_train(random, chance, dead, bins):
    """After a spike, `dead` bins stay empty; any other fires with this chance."""
    times = np.cumsum(dead + random.geometric(chance, int(2 * bins * chance) + 100))
    return times[times < bins]


def refractory_rate(chance, dead):
    """Bits a second with 1 ms bins: the entropy of a bin that may fire, times their share."""
    return 1000 * coin_bits(chance) / (1 + chance * dead)


def refractory_trials(random, chances, dead, trials):
    raster = random.random((trials, len(chances))) < chances
    for moment in range(1, len(chances) if dead else 0):
        raster[:, moment] &= ~raster[:, max(0, moment - dead) : moment].any(axis=1)
    return raster


def true_information(chances, length, dead=0):
    """Bits a second in words of this length, from every word's exact chance at every moment."""
    waiting = np.zeros((len(chances), dead + 1))  # by the dead bins still to come
    waiting[0, 0] = 1
    for moment, chance in enumerate(chances[:-1]):
        waiting[moment + 1, :-1] = waiting[moment, 1:]
        waiting[moment + 1, 0] += waiting[moment, 0] * (1 - chance)
        waiting[moment + 1, dead] += waiting[moment, 0] * chance
    moments = len(chances) - length + 1
    totals, noise = [], 0.0

    def extend(state, place):
        nonlocal noise
        if place == length:
            totals.append(state.sum(axis=1).mean())
            noise += entr(state.sum(axis=1)).mean()
            return
        fires = state[:, 0] * chances[place : place + moments]
        silent, fired = np.zeros_like(state), np.zeros_like(state)
        silent[:, :-1] = state[:, 1:]
        silent[:, 0] += state[:, 0] - fires
        fired[:, dead] = fires
        for branch in (silent, fired):
            if branch.sum() > 1e-7:  # rarer words hold no digit that is shown
                extend(branch, place + 1)

    extend(waiting[:moments], 0)
    return 1000 * (entr(totals).sum() - noise) / np.log(2) / length


def stimuli():
    """Each bin's chance of a spike, and the dead bins after one."""
    random = np.random.default_rng(17)
    drive = np.convolve(random.normal(size=TRIAL_BINS + 30), np.hanning(31), "valid")
    drive /= drive.std()
    smooth = (0.02 * np.exp(1.2 * drive)).clip(max=0.8)
    kicks = 0.6 * (random.random(TRIAL_BINS) < 0.02)
    moments = np.arange(1000)
    return {
        "Step": (np.where((moments >= 300) & (moments < 600), 0.05, 0.005), 0),
        "Step, refractory": (np.where((moments >= 200) & (moments < 700), 0.1, 0.02), 2),
        "Step that fades": (0.01 + 0.1 * (moments > 200) * np.exp(-abs(moments - 200) / 80), 0),
        "Sine wave": (0.04 * (1 + 0.95 * np.sin(np.arange(TRIAL_BINS) / 8)), 0),
        "Smooth noise": (smooth, 0),
        "Smooth noise, refractory": (smooth, 3),
        "On and off": (np.where(drive > 0.8, 0.15, 0.005), 0),
        "Rare, sure events": (np.where(drive > 1.5, 0.4, 0.0), 0),
        "Brief kicks, refractory": (
            np.convolve(kicks, 0.5 ** np.arange(8), "same").clip(0.01, 0.7),
            2,
        ),
        "No effect": (np.full(TRIAL_BINS, 0.04), 0),
        "No effect, refractory": (np.full(TRIAL_BINS, 0.08), 3),
    }


def random_neuron(seed):
    """As one of `stimuli`, with its shape, rates, time scale and dead bins drawn anew."""
    random, moments = np.random.default_rng([seed, 2]), np.arange(1000)
    base, peak, width = np.exp(random.uniform(np.log([0.002, 0.04, 8]), np.log([0.02, 0.2, 200])))
    since = moments - random.integers(100, 400)
    drive = np.convolve(random.normal(size=1000), np.hanning(width), "same")
    shapes = (
        (since > 0) & (since < 100 + 2 * width),
        (since > 0) * np.exp(-abs(since) / (20 + width)),
        np.exp(-((since / width) ** 2)),
        np.sin(moments / width * 4).clip(0),
        np.exp(drive / drive.std()).clip(max=8) / 8,
        3 * np.convolve(random.random(1000) < 0.015, 0.6 ** np.arange(8), "same").clip(max=1),
    )
    return base + peak * shapes[seed % len(shapes)], int(random.choice([0, 2, 3]))


def rate_rows(runs):
    for chance, dead in ((0.005, 0), (0.05, 0), (0.2, 0), (0.05, 3), (0.3, 3), (0.2, 6)):
        truth, errors = refractory_rate(chance, dead), []
        for seed in range(runs):
            train = refractory_train(np.random.default_rng(seed), chance, dead, 600_000)
            results = spike_entropy(train, time_unit="ms", end=600).results
            longest = [result for result in results if not result.undersampled][-1]
            errors.append(np.array([longest.rate, longest.extrapolated_rate]) / truth - 1)
        plain, limit = np.mean(errors, axis=0)
        yield (
            chance,
            dead,
            f"{truth:.1f}",
            f"{plain:+.1%}",
            f"{limit:+.1%}",
            f"{np.std(errors, axis=0)[1]:.1%}",
        )


def information_rows(runs):
    for name, (chances, dead) in stimuli().items():
        truths = [true_information(chances, length, dead) for length in LENGTHS]
        for trials in (20, 100):
            found = []
            for seed in range(runs):
                raster = refractory_trials(
                    np.random.default_rng([seed, trials]), chances, dead, trials
                )
                found.append(spike_entropy(raster, time_unit="ms", axes="trial,bin").results)
            cells = []
            for place in (0, 4):
                rates = [results[place].information for results in found]
                cells.append(
                    cell(truths[place], [(r.rate, r.rate_low, r.rate_high) for r in rates], 1)
                )
            # The limit's truth is where the line through the true rates of 8 and 16 bins leads.
            limits = [results[0].information for results in found]
            limits = [limit for limit in limits if limit.extrapolated_lengths == (8, 16)]
            ends = [(r.extrapolated_rate, r.extrapolated_low, r.extrapolated_high) for r in limits]
            yield name, trials, *cells, cell(2 * truths[4] - truths[3], ends, 1)


def mark_rows(runs):
    """One run for each neuron and number of trials. The rule was chosen on seeds below 100."""
    lengths, counts, found = (1, 16), (20, 50, 100, 400), []
    for seed in range(100, 100 + runs):
        chances, dead = random_neuron(seed)
        truths = [true_information(chances, length, dead) for length in lengths]
        for trials in counts:
            raster = refractory_trials(np.random.default_rng([seed, trials]), chances, dead, trials)
            results = spike_entropy(raster, time_unit="ms", lengths=lengths).results
            for result, truth in zip(results, truths, strict=True):
                found.append((trials, result.information.rate / truth - 1, result.few_trials))
    for trials in counts:
        errors, marked = np.array([row[1:] for row in found if row[0] == trials]).T
        kinds = errors > 0.12, errors < -0.12, abs(errors) <= 0.12
        yield trials, *(f"{marked[kind].sum():.0f} of {kind.sum()}" for kind in kinds)


def cell(truth, estimates, digits):
    """The mean estimate, the truth, and how often an interval held it."""
    if not estimates:
        return "-"
    values, lows, highs = np.array(estimates).T
    held = np.mean((lows - 1e-9 <= truth) & (truth <= highs + 1e-9))
    return f"{values.mean():z.{digits}f} for {truth:z.{digits}f}; {held:.0%}"


def tuned_neurons():
    """Mean counts by stimulus, by a gain that each trial draws anew, and by part of the trial."""

    def steady(counts, gains=(1,)):
        return np.multiply.outer(np.outer(counts, gains), np.full(PARTS, 1 / PARTS))

    bumps = 1.5 + 3 * np.eye(PARTS)[[0, 2, 4, 6], np.newaxis]
    tuning = 4 + 16 * np.exp(2 * np.cos(np.arange(8) * np.pi / 4) - 2)
    return {
        "Two rates": steady([10, 16]),
        "Two close rates": steady([10, 13]),
        "Four rates": steady([5, 10, 20, 40]),
        "Four sparse rates": steady([0.3, 1, 2, 4]),
        "Eight directions": steady(tuning),
        "Four rates, varying gain": steady([5, 10, 20, 40], np.geomspace(0.5, 2, 9)),
        "Four latencies": bumps,
        "Steady or erratic": np.concatenate([steady([15], [1, 1]), steady([15], [0.4, 1.6])]),
        "No effect": steady([20] * 4),
        "No effect, varying gain": steady([20] * 2, np.geomspace(0.5, 2, 9)),
    }


def tuned_counts(random, means, trials):
    """By stimulus, trial and part."""
    gains = random.integers(means.shape[1], size=(len(means), trials))
    return random.poisson(means[np.arange(len(means))[:, np.newaxis], gains])


def true_stimulus_bits(means, trials=20_000):
    """From each response's exact chance under each stimulus, averaged over many responses."""
    counts = tuned_counts(np.random.default_rng(0), means, trials)
    each = np.einsum("stp,ogp->stog", counts, np.log(means)) - means.sum(axis=2)
    logs = logsumexp(each, axis=3)
    own = logs[np.arange(len(means)), :, np.arange(len(means))]
    return float((own - logsumexp(logs, axis=2)).mean() + np.log(len(means))) / np.log(2)


def count_bits(chances):
    """From each count's chance under each stimulus."""
    return float(entr(chances.mean(axis=0)).sum() - entr(chances).sum(axis=1).mean()) / np.log(2)


def true_count_bits(means):
    return count_bits(poisson.pmf(np.arange(300), means.sum(axis=2)[..., np.newaxis]).mean(axis=1))


def about_stimulus(counts):
    """From the count and from the word, by the command's estimator: its value and its interval."""
    words, stimuli = counts.reshape(-1, PARTS), np.repeat(np.arange(len(counts)), counts.shape[1])
    return [
        np.array(decoded_information(responses, stimuli, 0.95, np.random.default_rng(0))[:3])
        / np.log(2)
        for responses in (words.sum(axis=1, keepdims=True), words)
    ]


def refractory_counts(random, chances, dead, trials):
    rasters = [refractory_trials(random, np.full(1000, chance), dead, trials) for chance in chances]
    return np.reshape(rasters, (len(chances), trials, PARTS, -1)).sum(axis=3)


def stimulus_rows(runs):
    def row(name, truths, draw):
        found = [about_stimulus(draw(np.random.default_rng([seed, 1]))) for seed in range(runs)]
        estimates = zip(*found, strict=True)
        return name, *(cell(t, e, 3) for t, e in zip(truths, estimates, strict=True))

    for name, means in tuned_neurons().items():
        truths = true_count_bits(means), true_stimulus_bits(means)
        yield row(name, truths, lambda random, means=means: tuned_counts(random, means, 50))
    # The nth spike needs n successes in the bins that the earlier spikes leave alive. At a steady
    # rate the count holds all that the word does, but for the last few dead bins.
    chances, dead, spikes = np.array([0.05, 0.07, 0.09]), 8, np.arange(1, 200)
    reached = nbinom.cdf(1000 - dead * (spikes - 1) - spikes, spikes, chances[:, np.newaxis])
    truth = count_bits(-np.diff(reached, prepend=1).clip(max=0))
    yield row(
        "Three rates, refractory", [truth] * 2, lambda r: refractory_counts(r, chances, dead, 50)
    )


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 20
    tables = {
        "rates": (
            [
                "Chance",
                "Dead bins",
                "True bits/s",
                "Longest unmarked word",
                "Extrapolated",
                "Standard deviation",
            ],
            rate_rows(runs // 2),
        ),
        "repeats": (
            ["Stimulus", "Trials", "Length 1", "Length 16", "Extrapolated"],
            information_rows(runs),
        ),
        "marks": (
            ["Trials", "Over 12% high", "Over 12% low", "Within 12%"],
            mark_rows(runs * 3 // 2),
        ),
        "stimuli": (["Neuron", "From the count", "From the word"], stimulus_rows(5 * runs)),
    }
    for wanted in sys.argv[2:] or tables:
        header, rows = tables[wanted]
        print_table(header, list(rows))
