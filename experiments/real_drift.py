"""How often `compare` finds a change in the numeric columns of real tables, and false drift.

Each trial deals a table's rows into two random halves, and changes the second.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table
from entrosketch import compare

BATCH = 200
# In a shorter table, half a deviation is within what two random halves differ by.
FEWEST_ROWS = 1000
CHANGES = {
    "Times 100": lambda column: column * 100,
    "One standard deviation added": lambda column: column + column.std(),
    "Half a standard deviation added": lambda column: column + column.std() / 2,
    "Times 1.1": lambda column: column * 1.1,
}


def read(path: Path) -> pd.DataFrame:
    return pd.read_json(path) if ".json" in path.suffixes else pd.read_csv(path)


def trial(table: pd.DataFrame, seed: int):
    """For each second side: its name, and the verdict on each column."""
    rows = table.sample(frac=1, random_state=seed).reset_index(drop=True)
    before, after = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    for name, same in (("The other half", after), (f"{BATCH} rows of it", after[:BATCH])):
        yield name, compare(before, same)
        yield f"{name}, with --strict", compare(before, same, strict=True)
    numeric = [name for name in table.select_dtypes("number") if table[name].nunique() > 1]
    for name, change in CHANGES.items() if numeric else ():
        yield name, compare(before[numeric], after[numeric].apply(change))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path, help="CSV or JSON files")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--fewest-rows", type=int, default=FEWEST_ROWS)
    chosen = parser.parse_args()
    verdicts = defaultdict(list)
    for table in (t for t in map(read, chosen.tables) if len(t) >= chosen.fewest_rows):
        for seed in range(chosen.trials):
            for name, result in trial(table, seed):
                verdicts[name] += [(column.drift, column.unknown) for column in result]
    rows = (
        [name, f"{len(found) // chosen.trials}", *(f"{x:.1%}" for x in np.mean(found, axis=0))]
        for name, found in verdicts.items()
    )
    print_table(["Second side", "Columns", "Drift", "Unknown"], rows)


if __name__ == "__main__":
    main()
