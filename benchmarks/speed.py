"""Time a training step, ours against PyTorch's, on the same cores: `python -m benchmarks.speed`.

Ours is the engine's loop with a job on each core. PyTorch gets the best of: all cores on one job or up to four jobs
side by side, either memory layout, and for the fused forms `torch.compile` on top. The sides then take turns; a ratio
is the turns' median. It rewrites its cases' rows in `benchmarks/results/speed_SHAPE.csv`.
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import sys
import venv
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import tables
from benchmarks.cases import CASES, SHAPES
from jeeg.storage.folders import cache_dir
from jeeg.threads import cores

PEERS = ("torch==2.13.0", "braindecode==1.8.1", "pyriemann==0.12")
_MOST_PEERS = 4  # processes; each may take gigabytes
_SAMPLES = 3  # of each mode, of which the best counts
_BAND_LIMITED, _STRIDED = ("drda", "shallow", "fbwada", "eegnet"), ("drda", "shallow")
ROOT = Path(__file__).resolve().parent.parent


class Worker:
    """A process that answers each line with a line of JSON."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def send(self, order: str) -> None:
        print(order, file=self.process.stdin, flush=True)

    def receive(self) -> dict[str, Any]:
        line = self.process.stdout.readline() if self.process.stdout else ""
        if not line:
            sys.exit(
                f"The worker {self.process.args!r} stopped; its error is above. Without a C++ compiler, use --eager."
            )
        return json.loads(line)

    def ask(self, order: str) -> dict[str, Any]:
        self.send(order)
        return self.receive()


class Mode(NamedTuple):
    peer: str
    threads: int  # of each job
    last: bool = False  # channels_last
    compiled: bool = False


@contextlib.contextmanager
def worker(python: str | Path, module: str, *arguments: str) -> Iterator[Worker]:
    command = [str(python), "-m", module, *arguments]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Worker(process)


def peers_python() -> Path:
    """The interpreter of the peers' environment, which is set up on first use."""
    folder = cache_dir("peers")
    python, stamp = folder / "bin" / "python", folder / "installed.txt"
    if not stamp.is_file() or stamp.read_text() != " ".join(PEERS):
        print(f"Installing {' '.join(PEERS)} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=False).returncode:
            sys.exit("The peers could not be installed; pip's error is above.")
        stamp.write_text(" ".join(PEERS))
    return python


def time_peer(workers: list[Worker], mode: Mode) -> float:
    """Seconds a step, with all cores at work."""
    team = workers[: cores() // mode.threads]
    for timed in (False, True):
        for one in team:
            one.send(json.dumps({**mode._asdict(), "timed": timed}))
        answers = [one.receive() for one in team]
    return 1 / sum(one["steps"] / one["seconds"] for one in answers)


def best_mode(workers: list[Worker], peer: str, eager: bool) -> Mode:
    """One choice after the other."""
    timings: dict[Mode, float] = {}

    def best(*modes: Mode) -> Mode:
        for mode in modes:
            timings[mode] = time_peer(workers, mode)
            if timings[mode] < 1.3 * min(timings.values()):  # else no second look could save it
                timings[mode] = min(timings[mode], *(time_peer(workers, mode) for _ in range(_SAMPLES - 1)))
        return min(timings, key=timings.__getitem__)

    mode = best(Mode(peer, cores() // len(workers)), Mode(peer, cores()))
    mode = best(mode._replace(last=True))
    return mode if peer == "published" or eager else best(mode._replace(compiled=True))


def measure(python: Path, name: str, shape: str, rounds: int, eager: bool) -> Iterator[dict[str, Any]]:
    with contextlib.ExitStack() as stack:
        ours, firsts = {}, {}
        for kernel in ("exact", "band-limited")[: 1 + (name in _BAND_LIMITED)]:
            ours[kernel] = stack.enter_context(worker(sys.executable, "benchmarks.ours", name, shape, "1", kernel))
            firsts[kernel] = ours[kernel].receive()
        team = range(min(cores(), _MOST_PEERS))
        workers = [stack.enter_context(worker(python, "benchmarks.peers.worker", name, shape)) for _ in team]
        modes = [
            best_mode(workers, peer, eager) for peer in ("published", "fused", "strided")[: 2 + (name in _STRIDED)]
        ]
        turns = [
            (
                {kernel: side.ask("go") for kernel, side in ours.items()},
                {mode: time_peer(workers, mode) for mode in modes},
            )
            for _ in range(rounds)
        ]
        peak = ours["exact"].ask("peak")["flops"]
    for kernel, first in firsts.items():
        own = [answers[kernel]["seconds"] / answers[kernel]["steps"] for answers, _ in turns]
        step = statistics.median(own)
        row = {"Case": f"`{name}`", "Kernel": kernel, "ms a step": f"{1e3 * step:.{2 if step < 1e-3 else 1}f}"}
        for mode in modes[: 2 if kernel == "exact" else 3]:
            ratios = [theirs[mode] / seconds for (_, theirs), seconds in zip(turns, own, strict=True)]
            marks = "".join(mark for mark, on in zip("lc", mode[2:], strict=True) if on)
            row[f"Against {mode.peer}"] = (
                f"{statistics.median(ratios):.1f} ({min(ratios):.1f}-{max(ratios):.1f}) {marks}".strip()
            )
        row |= {
            "Against strided": row.get("Against strided", ""),
            "Compile (s)": f"{first['seconds'] - step * first['steps']:.0f}",
        }
        yield row | {
            "Peak (GB)": f"{turns[-1][0][kernel]['peak_gb']:.1f}",
            "Of the matmul peak": f"{first['flops'] / step / peak:.0%}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 19), metavar="N", help="turns of each side")
    parser.add_argument("--eager", action="store_true", help="do not try torch.compile, which takes most of the time")
    args, python = parser.parse_args(), peers_python()
    for shape in args.shapes:
        for name in args.cases:
            print(shape, *(new := list(measure(python, name, shape, args.rounds, args.eager))), sep="\n", flush=True)
            rows = tables.load(f"speed_{shape}") if (tables.RESULTS / f"speed_{shape}.csv").is_file() else []
            rows = [*(row for row in rows if row["Case"] != f"`{name}`"), *new]
            tables.save(f"speed_{shape}", sorted(rows, key=lambda row: list(CASES).index(row["Case"].strip("`"))))


if __name__ == "__main__":
    main()
