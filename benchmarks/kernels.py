"""Accuracy on 2b with the exact and the band-limited kernel: `python -m benchmarks.kernels 2B_DIR`.

FBWADA keeps the six bands that these files fill. Writes `benchmarks/results/kernels.csv`.
"""

import argparse
import statistics
import tempfile
from typing import Any

from benchmarks import tables
from jeeg.train import experiment, planning

_SEEDS = (0, 1, 2)
_RUNS: dict[str, dict[str, Any]] = {
    "eegnet": {},
    "fbwada": {"method.bands_hz": tuple((low, low + 6) for low in range(4, 25, 4))},
}


def accuracy(name: str, keys: dict[str, Any], exact: bool) -> str:
    """The mean, and the range of the seeds' means."""
    plan = planning.plan(planning.Command(f"{name}:bci_iv_2b", keys | {"method.exact": exact, "seeds": _SEEDS}))
    if bool(plan.points[0].settings.highest_hz) == exact:
        raise SystemExit(f"These data do not give {name} its band-limited kernel.")
    with tempfile.TemporaryDirectory() as folder:
        rows = experiment.execute(plan, folder, report=False).results
    means = [100 * statistics.fmean(row["accuracy"] for row in rows if int(row["seed"]) == seed) for seed in _SEEDS]
    return f"{statistics.fmean(means):.1f} ({min(means):.1f}-{max(means):.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", metavar="DIR")
    data, rows = {"data.path": parser.parse_args().path}, []
    for name, keys in _RUNS.items():
        exact, limited = (accuracy(name, keys | data, exact) for exact in (True, False))
        rows.append({"Method": f"`{name}`", "Exact": exact, "Band-limited": limited})
        print(rows[-1], flush=True)
    tables.save("kernels", rows)


if __name__ == "__main__":
    main()
