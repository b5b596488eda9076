"""Runs indexsmith and each peer in turn on the same input, and prints the ratios. Other answers give status 1."""

import argparse
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tools.processes import ToolError

SUITES = ("live", "delay", "hour", "replay", "backtests", "growth", "history", "starting", "importing")


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"Any of: {', '.join(SUITES)}. [default: all]")
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    parser.add_argument("--scale", type=float, default=1, help="Of the inputs, as 0.1 for a quick look.")
    parser.add_argument("--trades", type=int, metavar="N", help="Run only `importing`, with N and 10 N trades.")
    arguments = parser.parse_args()
    if arguments.trades:
        arguments.suites, arguments.scale = (
            ["importing"],
            arguments.trades / import_module("tools.bench.importing").TRADES,
        )
    if set(arguments.suites) - set(SUITES) or arguments.repeats < 1 or not arguments.scale > 0:
        parser.error("name suites from the list, and give --repeats and --scale above zero")
    for name in arguments.suites or SUITES:
        suite = import_module(f"tools.bench.{name}")
        print(f"{name}: {suite.__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            try:
                suite.run(Path(folder), arguments.repeats, arguments.scale)
            except ToolError as error:
                sys.exit(str(error))


if __name__ == "__main__":
    main()
