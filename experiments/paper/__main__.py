"""Regenerate every figure of the paper, and the numbers in docs/evidence/paper.md."""

import argparse
import json
import sys
import time
from pathlib import Path

from entrosketch import EntrosketchError, __version__
from entrosketch.common.files import replace_file
from entrosketch.common.printable import printable
from experiments.paper import claims, cost, errors, laws, precision, vectors

HERE = Path(__file__).resolve().parent
PARTS = {
    "laws": laws.run,
    "moments": errors.moments,
    "entropies": errors.entropies,
    "cost": cost.run,
    "claims": claims.run,
    "precision": precision.run,
}


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part alone")
    parser.add_argument(
        "--vectors", dest="path", metavar="FILE", help="a word, document, count table to use"
    )
    parser.add_argument("--quick", action="store_true", help="few trials, to see that it runs")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="in place of the checkout")
    options = parser.parse_args(argv)
    if (options.path or options.quick) and not options.output:
        parser.error("--vectors and --quick need --output, to spare the figures in docs/")
    options.figures = options.output or HERE.parent.parent / "docs" / "figures"
    options.results = options.output or HERE / "results"
    return options


def main(argv=None):
    options = parse(argv)
    options.vectors = vectors.read(options.path) if options.path else vectors.generated()
    for folder in (options.figures, options.results):
        folder.mkdir(parents=True, exist_ok=True)
    data = {
        "version": __version__,
        "quick": options.quick,
        "data": Path(options.path).name if options.path else "generated",
        "documents_and_entropy": {v.word: (len(v.counts), v.entropy()) for v in options.vectors},
    }
    for name in options.only or PARTS:
        start = time.monotonic()
        text = json.dumps({**data, **PARTS[name](options)})
        rounded = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.5g}"))
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
        replace_file(
            options.results / f"{name}.json", ("{\n" + ",\n".join(lines) + "\n}\n").encode()
        )
        print(f"{name}: done in {time.monotonic() - start:.0f} s", flush=True)
    print(f"Figures are in {options.figures}, and numbers in {options.results}")


if __name__ == "__main__":
    try:
        main()
    except (EntrosketchError, OSError) as error:
        sys.exit(printable(str(error)))
