"""entrosketch demo"""

import argparse

from entrosketch.cli import output
from entrosketch.demo import ROWS, measure_generated_table


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def run(arguments: argparse.Namespace) -> None:
    print(f"A generated Parquet file of {ROWS:,} requests, measured in 64 KiB a column:\n")
    header = ["key", "entropy (bits)", output.interval_heading(0.95), "truth", "distinct values"]
    rows = [
        [name, f"{estimate:.3f}", output.interval_text(estimate), f"{truth:.3f}", f"{distinct:,}"]
        for name, estimate, truth, distinct in measure_generated_table()
    ]
    output.print_table(header, rows)
