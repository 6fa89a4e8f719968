"""What is found for one unit at one word length."""

from dataclasses import asdict, dataclass
from typing import Any

from entrosketch.common.pickling import public
from entrosketch.sketches.result import Estimate, entropy_fields


@public("entrosketch.spikes")
@dataclass(frozen=True)
class TrialRate:
    """An entropy or an information over repeated trials, a second and a spike.

    The intervals are for the sampling of trials, and for the bias that so few leave. The counting
    is exact, so they hold no error of a sketch.
    """

    rate: float
    rate_low: float
    rate_high: float
    per_spike: float | None
    """None for a unit that never fired."""
    per_spike_low: float | None
    per_spike_high: float | None
    extrapolated_rate: float | None = None
    """For infinitely long words, if two lengths have enough trials."""
    extrapolated_low: float | None = None
    extrapolated_high: float | None = None
    extrapolated_lengths: tuple[int, ...] = ()
    """Those that it rests on. Two cannot show whether the rates lie on a line."""


@public("entrosketch.spikes")
@dataclass(frozen=True)
class StimulusInformation:
    """What one trial's response tells of which condition it had, corrected for sample size."""

    value: float
    low: float
    high: float
    shuffled: float
    """The same once the conditions are dealt to the trials at random. All of it is error."""
    few_trials: bool
    """There are too few trials for the value to be relied on."""
    conditions: int
    trials: int
    seconds: float
    """How much of each trial was used."""


@public("entrosketch.spikes")
@dataclass(frozen=True)
class WordEntropy:
    """The entropy of the overlapping words of one length."""

    neuron: str | None
    """None for the whole population."""
    length: int
    """In bins."""
    seconds: float
    """How long one word lasts."""
    entropy: Estimate
    words: int
    """How many were counted."""
    undersampled: bool
    """The recording is too short for this length, so the entropy is biased low."""
    corrected_entropy: float | None = None
    """The neuron's and not the recording's. None if there are too many different words to count."""
    extrapolated_rate: float | None = None
    """For infinitely long words, if two lengths are well sampled. It is the same for all."""
    firing_rate: float | None = None
    """Spikes a second."""
    trials: int | None = None
    total_entropy: TrialRate | None = None
    """Of the words of all trials and moments. This and the next two need repeated trials."""
    noise_entropy: TrialRate | None = None
    """Of the words at one moment of the stimulus, across trials."""
    information: TrialRate | None = None
    """The total entropy less the noise entropy."""
    shuffled_rate: float | None = None
    """The information once each trial is shifted at random. All of it is error."""
    few_trials: bool | None = None
    """There are too few trials for this length, so the information may be over 12% off."""
    condition: str | None = None
    """None if all trials are repeats of one stimulus."""
    count_information: StimulusInformation | None = None
    """From a trial's count of spikes. It is the same for all of a unit's results."""
    word_information: StimulusInformation | None = None
    """From the counts in `length` equal parts of a trial. It is the same for all conditions."""

    @property
    def rate(self) -> float:
        """The entropy a second."""
        return self.entropy.value / self.seconds

    @property
    def corrected_rate(self) -> float | None:
        """The corrected entropy a second."""
        return None if self.corrected_entropy is None else self.corrected_entropy / self.seconds

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        entropy = self.entropy
        fields = self._named("neuron", "length", "seconds") | entropy_fields(entropy)
        fields |= {"rate": self.rate, "rate_low": entropy.low / self.seconds}
        fields |= {"rate_high": entropy.high / self.seconds, "rate_unit": f"{entropy.unit}/s"}
        fields |= self._named("words", "undersampled", "corrected_entropy", "corrected_rate")
        fields |= self._named("extrapolated_rate", "firing_rate", "trials")
        fields |= self._named("total_entropy", "noise_entropy", "information", "shuffled_rate")
        fields |= self._named("few_trials", "condition", "count_information", "word_information")
        return fields

    def _named(self, *names: str) -> dict[str, Any]:
        return {name: _as_json(getattr(self, name)) for name in names}


def _as_json(value: Any) -> Any:
    if isinstance(value, TrialRate | StimulusInformation):
        return {name: _as_json(field) for name, field in asdict(value).items()}
    return list(value) if isinstance(value, tuple) else value
