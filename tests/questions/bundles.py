"""The slow twin of the writer of stored summaries."""

import json

from entrosketch.sketches.storage import LENGTH, Family, seal


def seal_bundle(manifest, sketches):
    parts = [json.dumps(manifest, separators=(",", ":"), sort_keys=True).encode(), *sketches]
    return seal(Family.BUNDLE, (LENGTH.pack(len(part)) + part for part in parts))
