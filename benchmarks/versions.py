"""A step's time under another JAX: `python -m benchmarks.versions PYTHON`, whose environment has jeeg's dependencies.

The two take turns on the shape of 2a. Writes `benchmarks/results/versions.csv`.
"""

import argparse
import contextlib
import statistics
import subprocess
import sys

from benchmarks import tables
from benchmarks.cases import CASES
from benchmarks.speed import worker

_TURNS = 7


def jax_version(python: str) -> str:
    return subprocess.check_output([python, "-c", "import jax; print(jax.__version__)"], text=True).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", metavar="PYTHON")
    pythons, rows = (sys.executable, parser.parse_args().python), []
    titles = [f"JAX {jax_version(python)} (ms)" for python in pythons]
    for name in CASES:
        with contextlib.ExitStack() as stack:
            sides = [stack.enter_context(worker(python, "benchmarks.ours", name, "2a")) for python in pythons]
            for side in sides:
                side.receive()
            turns = [[side.ask("go") for side in sides] for _ in range(_TURNS)]
        own, other = ([1e3 * one["seconds"] / one["steps"] for one in side] for side in zip(*turns, strict=True))
        row = {title: f"{statistics.median(ms):.3g}" for title, ms in zip(titles, (own, other), strict=True)}
        ratio = statistics.median(theirs / ours for ours, theirs in zip(own, other, strict=True))
        rows.append({"Case": f"`{name}`", **row, "Ratio": f"{ratio:.2f}"})
        print(rows[-1], flush=True)
    tables.save("versions", rows)


if __name__ == "__main__":
    main()
