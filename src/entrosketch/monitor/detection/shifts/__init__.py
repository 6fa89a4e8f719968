"""Tests of the whole window, which need no model of any protocol."""
