"""Lines of text from columns of numbers, without a Python call for each cell.

Among many small groups the same few numbers come again and again, so each distinct one is
formatted once, and the lines are put together by NumPy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.cli.output import text_width
from entrosketch.common.printable import printable
from entrosketch.questions.index import Numbers, numbered


class Texts(NamedTuple):
    """A column in which line i has `texts[codes[i]]`. With no codes, each line has its own text,
    or all have the only one."""

    texts: list[str]
    codes: Numbers | None = None

    @staticmethod
    def of(write: Callable[..., str], *columns: NDArray[Any]) -> Texts:
        codes, firsts = numbered(*columns)
        return Texts(list(map(write, *(column[firsts].tolist() for column in columns))), codes)

    def width(self) -> int:
        """The width of the widest text on a terminal."""
        if self._is_plain():
            return max(map(len, self.texts))
        return max(text_width(printable(text)) for text in self.texts)

    def padded(self, width: int, *, left: bool) -> Texts:
        """Made safe for a terminal, and set flush left or right."""
        pad = str.ljust if left else str.rjust
        if self._is_plain():
            return Texts(list(map(pad, self.texts, repeat(width))), self.codes)
        safe = map(printable, self.texts)
        return Texts([pad(text, width + len(text) - text_width(text)) for text in safe], self.codes)

    def _is_plain(self) -> bool:
        whole = "".join(self.texts)
        return whole.isascii() and whole.isprintable()


def joined_lines(parts: Sequence[Texts | str], count: int) -> str:
    """`count` lines, each of which has its text from every part in turn."""
    columns: list[Texts] = []
    for part in parts:
        column = Texts([part]) if isinstance(part, str) else part
        if len(column.texts) == 1 and columns and len(columns[-1].texts) < count // 2:
            before = columns.pop()  # adding to few texts is quicker than one more column
            column = Texts([text + column.texts[0] for text in before.texts], before.codes)
        columns.append(column)
    cells = np.empty((count, len(columns)), object)
    for at, (texts, codes) in enumerate(columns):
        cells[:, at] = texts if codes is None else np.array(texts, object)[codes]
    return "".join(cells.ravel().tolist())
