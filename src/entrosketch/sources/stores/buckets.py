"""Amazon S3, what imitates it, and Google Cloud Storage, through PyArrow's file systems."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache

import pyarrow as pa
from pyarrow import fs

from entrosketch.errors import InputError
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.stores.base import Store, folders_of
from entrosketch.sources.stores.ranged import RangedStream, broken, changed

# Google's client would otherwise go on trying for a quarter of an hour.
_RETRY_SECONDS = 20
_CONNECT_SECONDS, _SILENT_SECONDS = 10, 60
_MESSAGE_SIZE = 400


def s3_endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def bucket_of(url: str) -> Bucket:
    scheme, _, rest = url.partition("://")
    if not (name := rest.partition("/")[0]):
        raise InputError(f"{url}: name a bucket, as in {scheme}://bucket/folder")
    if "@" in name:
        raise InputError(f"{scheme}://…@{name.rpartition('@')[2]}: keys go in the environment")
    with _reporting(url):
        if scheme.lower().startswith("s3"):
            keys = os.environ.get("AWS_ACCESS_KEY_ID"), os.environ.get("AWS_SESSION_TOKEN")
            return Bucket(_s3(name, s3_endpoint(), (*keys, os.environ.get("AWS_PROFILE"))))
        return _GoogleBucket(_gcs(os.environ.get("STORAGE_EMULATOR_HOST")))


@lru_cache(maxsize=16)
def _s3(bucket: str, endpoint: str | None, identity: object) -> fs.FileSystem:
    """A connection is kept for as long as the environment says the same `identity`."""
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not endpoint:
        try:
            region = fs.resolve_s3_region(bucket)
        except OSError:
            if not region:
                raise
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region or "us-east-1",
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_SILENT_SECONDS,
    )


@lru_cache(maxsize=16)
def _gcs(emulator: str | None) -> fs.FileSystem:
    limit = timedelta(seconds=_RETRY_SECONDS)
    if not emulator:
        return fs.GcsFileSystem(retry_time_limit=limit)
    scheme, _, host = emulator.rstrip("/").rpartition("://")
    return fs.GcsFileSystem(
        anonymous=True, scheme=scheme or "http", endpoint_override=host, retry_time_limit=limit
    )


@contextmanager
def _reporting(url: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{url}: no such file or folder") from None
    except InputError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:  # Google's file "closes" on a break
        cause = str(error)[:_MESSAGE_SIZE]
        if any(word in cause for word in ("ACCESS_DENIED", "PERMISSION_DENIED", "UNAUTHENTICATED")):
            raise InputError(
                f"{url}: access was denied; check your credentials ({cause})"
            ) from None
        raise broken(url, cause) from None


def _key(url: str) -> str:
    return url.partition("://")[2].rstrip("/")


class Bucket(Store):
    def __init__(self, system: fs.FileSystem) -> None:
        self._system = system

    @property
    def region(self) -> str:
        """The region of an S3 bucket."""
        return str(self._system.region)

    def stream(self, path: str) -> ByteStream:
        with _reporting(path):
            return _Object(self._system, path)

    def is_folder(self, path: str) -> bool:
        return bool(self._kind(path) == fs.FileType.Directory)

    def exists(self, path: str) -> bool:
        return bool(self._kind(path) != fs.FileType.NotFound)

    def entries(self, folder: str) -> dict[str, bool]:
        with _reporting(folder):
            found = self._system.get_file_info(fs.FileSelector(_key(folder), allow_not_found=True))
        # An empty object may stand for a folder of the same name.
        found.sort(key=lambda info: not info.is_file)
        names = ((info.path.rstrip("/").rpartition("/")[2], not info.is_file) for info in found)
        return dict(names)

    def _kind(self, path: str) -> fs.FileType:
        with _reporting(path):
            return self._system.get_file_info(_key(path)).type


class _GoogleBucket(Bucket):
    """PyArrow's listing of one level leaves out folders that have no object of their own, as most
    have not. So all that lies below a folder is listed, once.
    """

    def __init__(self, system: fs.FileSystem) -> None:
        super().__init__(system)
        self._folders: dict[str, dict[str, bool]] = {}

    def entries(self, folder: str) -> dict[str, bool]:
        if (top := _key(folder)) not in self._folders:
            with _reporting(folder):
                selector = fs.FileSelector(top, allow_not_found=True, recursive=True)
                paths = [info.path for info in self._system.get_file_info(selector) if info.is_file]
            self._folders |= folders_of(top, (path[len(top) + 1 :].split("/") for path in paths))
        return self._folders[top]


class _Object(RangedStream):
    def __init__(self, system: fs.FileSystem, url: str) -> None:
        self._system = system
        self._file = system.open_input_file(_key(url))
        # Google's client keeps to the version that it opened; Amazon's has to be checked.
        self._tag = self._file.metadata().get("ETag") if system.type_name == "s3" else None
        super().__init__(url, self._file.size())

    def _request(self, start: int, size: int) -> bytes:
        with _reporting(self.name):
            data: bytes = self._file.read_at(size, start)
        return data

    def _check_unchanged(self) -> None:
        if self._tag is None:
            return
        with _reporting(self.name), self._system.open_input_file(_key(self.name)) as again:
            if again.metadata().get("ETag") != self._tag:
                raise changed(self.name)

    def random_access(self) -> pa.NativeFile:
        return self._file

    def close(self) -> None:
        self._file.close()
        super().close()
