"""Readers of spike recordings. Spikes may come in any order, so they are held in memory."""
