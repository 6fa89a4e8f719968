from typing import final

from entrosketch._native import Buffer

BANK_SKETCH_BYTES: int

@final
class Index:
    def find(self, values: Buffer, places: Buffer, /) -> None: ...
    def add(self, values: Buffer, places: Buffer, firsts: Buffer, /) -> int: ...

@final
class Bank:
    count: int
    memory: int
    def __new__(cls, blank: object, /) -> Bank: ...
    def grow(self, count: int, /) -> None: ...
    def keep(self, numbers: Buffer, /) -> None: ...
    def update(
        self,
        hashes: Buffer,
        wholes: Buffer,
        fractions: Buffer,
        lengths: Buffer,
        stride: int,
        offset: int,
        most_memory: int,
        threads: int,
        /,
    ) -> None: ...
    def combine(self, numbers: Buffer, other: Bank, theirs: Buffer, subtract: bool, /) -> None: ...
    def take(self, number: int, core: object, subtract: bool, /) -> None: ...
    def give(self, number: int, core: object, /) -> None: ...
    def describe(
        self, numbers: Buffer, keys: Buffer, fractional: Buffer, totals: Buffer, /
    ) -> None: ...
    def read_tables(
        self, numbers: Buffer, ends: Buffer, weights: Buffer, words: Buffer, entries: bool, /
    ) -> None: ...
    def store(self, numbers: Buffer, starts: Buffer, head: bytes, out: Buffer, /) -> None: ...
    def load(
        self,
        numbers: Buffer,
        starts: Buffer,
        ends: Buffer,
        head: bytes,
        data: Buffer,
        subtract: bool,
        /,
    ) -> int: ...

def tally_codes(codes: Buffer, counts: Buffer, wide: bool = False, first: int = 0, /) -> None: ...
def arrange(codes: Buffer, values: Buffer, next: Buffer, out: Buffer, /) -> None: ...
def find_parts(data: Buffer, ends: Buffer, /) -> int: ...
