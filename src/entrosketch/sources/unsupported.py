"""Files that cannot be read: what each is, and what to do about it."""

import re

from entrosketch.errors import InputError

_AS_CSV = "save the sheet as CSV"
_UNPACK = "unpack it and give the files or their folder"
_PIPE = "unpack it into a pipe, or compress it with gzip, zstd, bzip2 or xz"
_EXPORT = "export the table as CSV or Parquet"
_TEXT = "save its data as CSV or plain text"

_KINDS = [
    (rb"PK\x03\x04.*Index/Document\.iwa", "an Apple Numbers spreadsheet", _AS_CSV),
    (rb"PK\x03\x04.*(word/|opendocument\.text)", "a word-processor document", _TEXT),
    (rb"PK\x03\x04.{26}[^\0]{1,200}\.npy", "a NumPy archive", "pass its arrays to the library"),
    (rb"PK(\x03\x04|\x05\x06)", "a zipped document or a nested archive", _UNPACK),
    (rb".{257}ustar(\0| +\0)", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _PIPE),
    (rb"\xff\x06\0\0sNaPpY", "compressed with Snappy", _PIPE),
    (rb"\x1f\x9d", "compressed with Unix compress", _PIPE),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{8}DUCK.\0", "a DuckDB database", _EXPORT),
    (rb"FEA1.*\0", "a Feather version 1 file", "write it again as Arrow or Parquet"),
    (rb"PARE.*\0", "an encrypted Parquet file", "write it again without encryption"),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", "pass the array to the library, or use `entrosketch spikes`"),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"%PDF-", "a PDF document", _TEXT),
    (rb"\{\\rtf", "a rich-text document", _TEXT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a.*\0", "an image", "give a table or a log"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html[\s>])", "a web page", _TEXT),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "an XML document", "convert it to CSV or JSON Lines"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the real file with `git lfs pull`"),
]
_HEAD_SIZE = 1 << 16
_CONTROLS = bytes([*range(8), *range(14, 27), *range(28, 31)])


def refuse_known_kind(name: str, head: bytes) -> None:
    """Raise if `head` starts a kind of file that no reader takes."""
    for magic, kind, advice in _KINDS:
        if re.match(magic, head[:_HEAD_SIZE], re.DOTALL):
            raise InputError(f"{name}: this is {kind}, which cannot be read here; {advice}")


def refuse_binary(name: str, text: bytes) -> None:
    """Raise if what was decoded as text is not text. A stray control character is let through."""
    head = text[:_HEAD_SIZE]
    controls = len(head) - len(head.translate(None, _CONTROLS))
    if controls > 2 and controls > len(head) / 50:
        raise InputError(
            f"{name}: this is binary data of an unknown kind. If it is text after all, "
            "give its --encoding or --format"
        )
