"""The entropy of spike trains: of words of bins, for each neuron or for a population."""

from entrosketch.spikes.analysis import SpikeEntropy, WordEntropy, spike_entropy

__all__ = ["SpikeEntropy", "WordEntropy", "spike_entropy"]
