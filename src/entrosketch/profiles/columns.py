"""The former place of these classes."""

from entrosketch.profiles.column_profile import ColumnProfile, TopValue

__all__ = ["ColumnProfile", "TopValue"]
