"""The training steps that both sides time. Imported in both environments, so it needs neither JAX nor PyTorch."""

import json
import resource
import sys
from typing import Any, NamedTuple

SFREQ = 250
SUBJECTS = 9
TRIALS_A_SUBJECT = 48


class Shape(NamedTuple):
    channels: int
    classes: int


class Case(NamedTuple):
    protocol: str
    batch_size: int  # trials of each domain
    samples: int = 1000
    steps: int = 200  # sets the engine's chunk, a twentieth of it


SHAPES = {"2a": Shape(22, 4), "2b": Shape(3, 2)}
CASES = {
    "drda": Case("supervised", 64),
    "shallow": Case("supervised", 64),
    "fbwada": Case("few_shot", 8, 1125),
    "csp_retraining": Case("unsupervised", 64, steps=1000),
    "wdan": Case("unsupervised", 64),
    "eegnet": Case("supervised", 64),
    "selective_mda": Case("unsupervised", 16, 1125),
    "deep": Case("supervised", 64),
}


def reply(**facts: Any) -> None:
    """A worker's answer: one line of JSON, with its peak memory so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({**facts, "peak_gb": peak / 2**30}), flush=True)
