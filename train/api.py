"""`jeeg train` and `jeeg report` for scripts and notebooks."""

import os
from collections.abc import Sequence
from pathlib import Path

from jeeg.train.experiment import train
from jeeg.train.report import write_report
from jeeg.train.runs import Run

__all__ = ["Run", "report", "train"]


def report(
    runs: Sequence[Run | str | os.PathLike[str]], out: str | os.PathLike[str] = "report", references: Sequence[str] = ()
) -> Path:
    """Writes the page, tables and figures of `runs` in the folder `out`, and returns the page's path."""
    opened = [run if isinstance(run, Run) else Run.open(run) for run in runs]
    return write_report(opened, Path(out).expanduser(), references)
