"""The entropy of streams too large to count."""

__version__ = "0.1.0"
