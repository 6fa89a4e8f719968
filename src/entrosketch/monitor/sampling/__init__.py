"""A bounded sample of each window's events, with what flow tracking knows of each."""
