"""The entropy of spike trains and, with repeated trials, the information that they carry.

A train is cut into bins, and a run of consecutive bins is a word. The method is that of Strong,
Koberle, de Ruyter van Steveninck and Bialek, "Entropy and information in neural spike trains",
Physical Review Letters 80 (1998). docs/evidence/spikes.md gives its measured error.
"""

from entrosketch.spikes.analysis import SpikeEntropy, spike_entropy
from entrosketch.spikes.results import StimulusInformation, TrialRate, WordEntropy

__all__ = ["SpikeEntropy", "StimulusInformation", "TrialRate", "WordEntropy", "spike_entropy"]
