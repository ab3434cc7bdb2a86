"""A whole study, ours against a plain script: `python -m benchmarks.study 2B_DIR PHYSIONET_DIR`. Linux only.

Each side runs from its command to its table. Ours runs first with empty caches, and then again with them filled.
Writes `benchmarks/results/study.csv`.
"""

import argparse
import os
import subprocess
import tempfile
import time

from benchmarks import tables
from benchmarks.scale import train
from benchmarks.speed import peers_python

_STEPS = 600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs=2, metavar="DIR")
    (two_b, physionet), python, rows = parser.parse_args().paths, peers_python(), []
    for name in ("shallow", "ea_csp_lda", "ra_mdm", "tangent_space", "jeeg"):
        dataset, path = ("bci_iv_2b", two_b) if name == "shallow" else ("physionet_mi", physionet)
        keys = {"train__steps": _STEPS} if name == "shallow" else {"protocol__name": "unsupervised"}
        with tempfile.TemporaryDirectory() as os.environ["JEEG_CACHE"]:
            first, again = (train(f"{name}:{dataset}", data__path=path, **keys) for _ in range(2))
        row = {"Method": f"`{name}`", "Data": f"`{dataset}`", "Ours, first (s)": f"{first['table_s']:.1f}"}
        row |= {"Ours, again (s)": f"{again['table_s']:.1f}", "Our accuracy": f"{first['accuracy']:.1f}"}
        if name != "jeeg":
            command, started = [str(python), "-m", "benchmarks.peers.study", name, path, str(_STEPS)], time.time()
            printed = subprocess.run(command, cwd=tables.ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
            seconds = time.time() - started
            row |= {"Script (s)": f"{seconds:.1f}", "Its accuracy": f"{float(printed.split()[-1]):.1f}"}
            row["Ratio, first and again"] = f"{seconds / first['table_s']:.1f} and {seconds / again['table_s']:.1f}"
        rows.append(row)
        print(row, flush=True)
    tables.save("study", rows)


if __name__ == "__main__":
    main()
