"""Tests that find one place getting, or one source sending, far more than it used to."""
