"""Readers. Each turns a file, pipe or socket into batches of Arrow arrays."""
