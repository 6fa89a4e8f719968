"""Opening HDF5, which both NWB and MATLAB 7.3 files are."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from entrosketch.errors import EntrosketchError, InputError

MAGIC = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_hdf5(path: str, kind: str) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f'{path}: {kind} needs h5py: run pip install ".[neuro]" in the entrosketch checkout'
        ) from None
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except EntrosketchError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as {kind}: {error}") from None
