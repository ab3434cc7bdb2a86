"""Whole commands, start-up, devices, sweeps and cohort size: `python -m benchmarks.scale [PART ...]`. Linux only.

Each part writes `benchmarks/results/scale_PART.csv`.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

from benchmarks import tables
from benchmarks.speed import ROOT, worker

PAPERS = ("drda", "wdan", "selective_mda", "fbwada", "csp_retraining")
_TITLES = {
    "seconds": "Seconds",
    "peak_gb": "Peak (GB)",
    "first_step_s": "To the first step (s)",
    "step_ms": "ms a step",
    "accuracy": "Accuracy (%)",
}

# Prints the time since the process began at each of the engine's reports of progress.
_PROBE = """
import contextlib, sys, time
from jeeg.train import cli, console
console.progress = lambda: contextlib.nullcontext(lambda title, done, total: print("@", time.time(), done, flush=True))
sys.exit(cli.main(sys.argv[1:]))
"""


def train(config: str, *more: str, **keys: Any) -> dict[str, float]:
    """Runs `jeeg train`. Gives its seconds, its peak memory, when its first step and table came, and a step's time."""
    flags = [f"--config.{key.replace('__', '.')}={value}" for key, value in keys.items()]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-uc", _PROBE, "train", f"--config={config}", f"--workdir={folder}", *flags, *more]
        start = time.time()
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
            timed = [(line.split(), time.time() - start) for line in process.stdout or ()]
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{config} failed.")
    seconds = time.time() - start
    marks = [(float(words[1]), int(words[2])) for words, _ in timed if words[:1] == ["@"]]
    marks = marks[max(i for i, (_, done) in enumerate(marks) if not done) + 1 :]
    first = [mark for mark in marks if mark[0] - marks[0][0] < 0.002][-1]
    step = (marks[-1][0] - first[0]) / max(1, marks[-1][1] - first[1])
    ((mean, table_s),) = ((float(words[1]), at) for words, at in timed if words[:1] == ["mean"])
    return {
        "seconds": seconds,
        "table_s": table_s,
        "peak_gb": usage.ru_maxrss / 2**20,
        "first_step_s": first[0] - step * first[1] - start,
        "step_ms": 1e3 * step,
        "accuracy": mean,
    }


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    every = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, every)


def _only(facts: dict[str, float], *keys: str) -> dict[str, float]:
    return {key: facts[key] for key in keys}


def studies() -> Iterator[tuple[str, Any]]:
    """Nine folds of `simulated`, from the command to the table and the report."""
    for name in PAPERS:
        yield name, _only(train(name), "seconds", "peak_gb", "accuracy")


def startup() -> Iterator[tuple[str, Any]]:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "train.main", "--help"], cwd=ROOT, capture_output=True, check=True)
    yield "--help", {"seconds": time.perf_counter() - start}
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, JEEG_CACHE=cache):
        first, *warm = (train("drda", train__steps=20, protocol__targets=(1, 2))["first_step_s"] for _ in range(6))
    yield "drda, empty caches", {"first_step_s": first}
    yield "drda, warm (median of five)", {"first_step_s": statistics.median(warm)}


def devices() -> Iterator[tuple[str, Any]]:
    """On one core, a step's time is that of one model."""
    for count in (1, 2):
        with on_cores(count), worker(sys.executable, "benchmarks.ours", "drda", "2a") as side:
            side.receive()
            turns = [side.ask("go") for _ in range(9)]
        yield f"drda, devices={count}", {"step_ms": 1e3 * statistics.median(t["seconds"] / t["steps"] for t in turns)}


def sweep() -> Iterator[tuple[str, Any]]:
    """A member's step in a sweep of 16 learning rates against a single run's, at the shape of 2a, in turns."""
    for name in ("drda", "csp_retraining"):
        with contextlib.ExitStack() as stack:
            sides = {}
            for members in (1, 16):
                side = stack.enter_context(worker(sys.executable, "benchmarks.ours", name, "2a", str(members)))
                sides[members] = side, side.receive()
            turns = [{members: side.ask("go") for members, (side, _) in sides.items()} for _ in range(7)]
        for members, (_, first) in sides.items():
            step = statistics.median(turn[members]["seconds"] / turn[members]["steps"] for turn in turns)
            yield f"{name} x {members}", {"step_ms": 1e3 * step, "peak_gb": first["peak_gb"]}


def halving() -> Iterator[tuple[str, Any]]:
    """Two folds of three simulated channels: one run, and a search of 64 learning rates."""
    keys = {"data__simulated__channels": 3, "data__simulated__classes": 2, "protocol__targets": (1, 2)}
    search = ("--sweep=train.learning_rate=log:1e-5:1e-2", "--samples=64", "--halve")
    for label, flags in (("drda, one run", ()), ("drda, 64 points", search)):
        yield label, _only(train("drda", *flags, train__steps=1000, **keys), "seconds", "peak_gb", "accuracy")


def size() -> Iterator[tuple[str, Any]]:
    """Cohorts like PhysioNet's, of 64 channels and 48 trials a subject: two folds of a paper, all of the recipe."""
    for subjects in (9, 109):
        cohort = {"subjects": subjects, "channels": 64, "sessions": 1, "trials": 48}
        keys = {f"data__simulated__{key}": value for key, value in cohort.items()}
        for name, steps in (("drda", 60), ("wdan", 60), ("csp_retraining", 1000)):
            facts = train(name, train__steps=steps, protocol__targets=(1, 2), **keys)
            yield f"{name}, {subjects} subjects", _only(facts, "peak_gb", "step_ms")
        yield (
            f"jeeg, {subjects} subjects",
            _only(train("jeeg", protocol__name="unsupervised", **keys), "peak_gb", "seconds"),
        )


def main() -> None:
    parts = {part.__name__: part for part in (studies, startup, devices, sweep, halving, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    for name in chosen:
        rows = [
            {"Run": label} | {_TITLES[key]: f"{value:.3g}" for key, value in facts.items()}
            for label, facts in parts[name]()
        ]
        tables.save(f"scale_{name}", rows)
        print(tables.markdown(tables.load(f"scale_{name}")), flush=True)


if __name__ == "__main__":
    main()
