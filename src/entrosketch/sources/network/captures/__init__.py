"""The reader of packet captures."""
