"""entrosketch demo"""

import argparse

from entrosketch.cli import output
from entrosketch.cli.compare import print_comparison
from entrosketch.cli.window_output import print_episodes
from entrosketch.common.printable import printable
from entrosketch.demo.flood import watch_generated_capture
from entrosketch.demo.tables import (
    ORDERS,
    REQUESTS,
    compare_generated_days,
    measure_generated_table,
)
from entrosketch.monitor.results import iso_time
from entrosketch.sources.overwriting import check_outputs

_REPORT = "entrosketch-demo.html"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "All of the data is generated in a temporary folder. Only the report is kept.\n\n"
        "Examples:\n  entrosketch demo\n  entrosketch demo --report /tmp/flood.html"
    )
    parser.add_argument(
        "--report",
        default=_REPORT,
        metavar="F",
        help=f"Write the page of charts to this file. The default is {_REPORT}.",
    )


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.report], [])
    _show_table()
    _show_drift()
    _show_capture(arguments.report)


def _show_table() -> None:
    print(f"A generated Parquet file of {REQUESTS:,} requests, measured in 64 KiB a column:\n")
    header = ["key", "entropy (bits)", output.interval_heading(0.95), "truth", "distinct values"]
    rows = [
        [name, f"{estimate:.3f}", output.interval_text(estimate), f"{truth:.3f}", f"{distinct:,}"]
        for name, estimate, truth, distinct in measure_generated_table()
    ]
    output.print_table(header, rows)


def _show_drift() -> None:
    print(
        f"\nTwo generated days of {ORDERS:,} orders. On the second, two plans swap their "
        "shares and 5% of\nproducts become -1. Users differ only by chance. Comparing gives:\n"
    )
    print_comparison(compare_generated_days())


def _show_capture(report: str) -> None:
    outcome = watch_generated_capture(report)
    print(
        f"\nA generated capture of {outcome.packets:,} packets holds a large download, and a flood "
        f"on\n{outcome.victim} from {iso_time(outcome.flood_start)} to "
        f"{iso_time(outcome.flood_end)}. Watching it gives:\n"
    )
    print_episodes(outcome.episodes)
    print(f"\nOpen {printable(report)} in a browser to see the charts.")
