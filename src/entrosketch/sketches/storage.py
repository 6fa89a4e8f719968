"""The envelope of everything stored: magic, version, family, length, body and checksum.

docs/format.md is the specification.
"""

import enum
import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from entrosketch.common.files import StrPath
from entrosketch.errors import CorruptSketchError, without_secrets

MAGIC = b"\x89ESK\r\n\x1a\n"
VERSION = 1

HEADER = struct.Struct("<8sHHQ")
CHECKSUM = struct.Struct("<I")
LENGTH = struct.Struct("<Q")
_READ_STEP = 1 << 24

Stored = bytes | bytearray | memoryview


class Family(enum.IntEnum):
    ENTROPY_SKETCH = 1
    COMPRESSED_COUNTING = 2
    BUNDLE = 3
    SPECTRUM_SKETCH = 4
    DATABASE_BUNDLE = 5
    """Some of its keys have a database's hash, so releases that know of none must refuse it."""

    @property
    def title(self) -> str:
        """The name of its public class."""
        return self.name.title().replace("_", "")


BUNDLES = (Family.BUNDLE, Family.DATABASE_BUNDLE)


def seal(family: Family, parts: Iterable[bytes]) -> bytes:
    """The body is the parts joined."""
    parts = list(parts)
    return b"".join(sealed(family, sum(map(len, parts)), parts))


def sealed(family: Family, length: int, parts: Iterable[bytes]) -> Iterator[bytes]:
    """The envelope, piece by piece, around parts whose lengths add up to `length`."""
    checksum = 0
    for part in chain([HEADER.pack(MAGIC, VERSION, family, length)], parts):
        checksum = zlib.crc32(part, checksum)
        yield part
    yield CHECKSUM.pack(checksum)


def unseal(data: Stored) -> tuple[Family, memoryview]:
    """The family and body of intact bytes. Allocates nothing."""
    view = memoryview(data).cast("B")
    size = _declared_size(view)
    if len(view) < size:
        raise CorruptSketchError(f"the sketch is cut short: {len(view):,} of {size:,} bytes")
    if len(view) > size:
        raise CorruptSketchError("the sketch is followed by other bytes")
    front = view[: -CHECKSUM.size]
    if (zlib.crc32(front),) != CHECKSUM.unpack_from(view, len(front)):
        raise CorruptSketchError("the sketch is damaged: its checksum does not match")
    family = HEADER.unpack_from(view)[2]
    if family not in list(Family):
        raise CorruptSketchError(f"sketch family {family} needs a newer entrosketch")
    return Family(family), front[HEADER.size :]


def unseal_one(data: Stored) -> tuple[Family, memoryview]:
    """The family and body of a sketch that was saved alone, or as a bundle of one."""
    family, body = unseal(data)
    if family is Family.DATABASE_BUNDLE:
        raise CorruptSketchError("this was made with a database's hash; open it with Summary.load")
    if family is Family.BUNDLE:
        _, sketches = open_bundle(body)
        if len(sketches) != 1:
            raise CorruptSketchError(
                f"this holds {len(sketches):,} sketches; open it with Summary.load"
            )
        family, body = unseal(sketches[0])
    if family in BUNDLES:
        raise CorruptSketchError("the list of sketches is malformed")
    return family, body


def _declared_size(view: Stored) -> int:
    if not view or not MAGIC.startswith(bytes(view[: len(MAGIC)])):
        raise CorruptSketchError(
            "not a saved sketch" if view else "not a saved sketch: it is empty"
        )
    if len(view) < HEADER.size:
        raise CorruptSketchError("the sketch is cut short inside its header")
    _, version, _, length = HEADER.unpack_from(view)
    if version != VERSION:
        raise CorruptSketchError(
            f"format version {version} is damaged or needs a newer entrosketch"
        )
    return HEADER.size + int(length) + CHECKSUM.size


@contextmanager
def reading(path: StrPath) -> Iterator[bytearray]:
    """The bytes of a stored file. Any fault found in them is reported under its name."""
    try:
        with open(path, "rb") as stream:
            data = bytearray(stream.read(HEADER.size))
            size = _declared_size(data)
            # In steps, since a damaged length must not decide how much is allocated.
            while step := stream.read(min(size + 1 - len(data), _READ_STEP)):
                data += step
        yield data
    except CorruptSketchError as error:
        raise CorruptSketchError(f"{os.fspath(path)}: {error}") from None
    except OSError as error:
        if isinstance(error.filename, str):  # a URL given as a path may hold a password
            error.filename = without_secrets(error.filename)
        raise


def open_bundle(body: memoryview) -> tuple[Any, list[memoryview]]:
    parts = []
    try:
        while body:
            end = LENGTH.size + LENGTH.unpack_from(body)[0]
            if end > len(body):
                raise ValueError
            parts.append(body[LENGTH.size : end])
            body = body[end:]
        return json.loads(bytes(parts[0])), parts[1:]
    except (ValueError, IndexError, RecursionError, struct.error):
        raise CorruptSketchError("the list of sketches is malformed") from None
