"""python -m benchmarks [NAME...] --shared DIR --work DIR [--rows ROW...]"""

import argparse
import importlib
import sys
from pathlib import Path

from .harness import Bench

NAMES = (
    "ngram",
    "rescoring",
    "cores",
    "scoring",
    "decoding",
    "chain",
    "bundle",
    "start_up",
    "long_audio",
    "alignment",
    "speller",
    "models",
    "forms",
    "spelling",
    "commands",
    "ctc",
    "ctc_text",
    "neural",
    "written",
    "whisper",
)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time relattice beside its peers, which are found on PATH. "
        "Exits with 1 if a result is wrong, or worse than the one in the manual.",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default"
    )
    parser.add_argument(
        "--shared", type=Path, required=True, help="the folder with data/, formats/ and peers/"
    )
    parser.add_argument(
        "--work", type=Path, required=True, help="where prepared inputs are kept between runs"
    )
    parser.add_argument("--rows", nargs="+", default=[], metavar="ROW", help="run only these rows")
    parser.add_argument("--list", action="store_true", help="name the rows, and run none")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    rows = {
        name: importlib.import_module(f".{name}", __package__).ROWS
        for name in options.names or NAMES
    }
    if options.list:
        print(*(f"{name}: {' '.join(rows[name])}" for name in rows), sep="\n")
        return 0
    if unknown := set(options.rows).difference(*rows.values()):
        parser.error(f"no row is called {', '.join(sorted(unknown))}; --list names them")
    passed = True
    for name in rows:
        if chosen := {
            key: row for key, row in rows[name].items() if key in options.rows or not options.rows
        }:
            bench = Bench(options.shared.resolve(), options.work.resolve() / name)
            passed &= bench.report(name, chosen)
    return 0 if passed else 1


sys.exit(main())
