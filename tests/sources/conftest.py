import pytest

from entrosketch.sources.byte_stream import FileStream
from entrosketch.sources.text import stream
from tests.sources.reading import read_path


@pytest.fixture
def read(tmp_path):
    """Writes text or bytes to a file, and reads it back."""

    def write_and_read(content, *keys, name="input", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, *keys, **options)

    return write_and_read


@pytest.fixture
def small_blocks(monkeypatch):
    """Files arrive 61 bytes at a time, so that short texts cross many blocks."""
    fetch = FileStream._fetch
    monkeypatch.setattr(FileStream, "_fetch", lambda self, limit: fetch(self, min(limit, 61)))
    monkeypatch.setattr(stream, "BLOCK_SIZE", 400)
