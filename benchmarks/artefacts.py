"""What artefacts cost the other trials, with the quality step and without: `python -m benchmarks.artefacts DIR`.

DIR holds `physionet_16`. One trial in twenty, of sources and targets alike, gets 5 mV of white noise. Every accuracy is
taken over the test trials that get none. Writes `benchmarks/results/artefacts.csv`.
"""

import argparse
import dataclasses

import numpy as np

from benchmarks import tables
from benchmarks.cohort import PHYSIONET
from jeeg import Trials, datasets
from jeeg.authoring.protocols import make_folds
from jeeg.engine.evaluation import evaluate, training_inputs
from jeeg.methods.band_limit import settled
from jeeg.preprocessing.pipeline import preprocess_and_assess
from jeeg.train.config import Experiment, read_config, resolve

NOISE_V, ONE_IN = 5e-3, 20


def spoil(trials: Trials) -> tuple[Trials, np.ndarray]:
    """The trials with noise in some, and which those are."""
    generator, signals = np.random.default_rng(0), trials.signals.copy()
    hit = generator.permutation(len(trials)) % ONE_IN == 0
    signals[hit] += generator.normal(0, NOISE_V, signals[hit].shape)
    return trials.replace(signals=signals), hit


def score(point: Experiment, trials: Trials, counted: np.ndarray, quality: bool) -> float:
    """The mean over folds of the accuracy on the `counted` test trials."""
    steps = dataclasses.replace(point.preprocess, quality=quality)
    folds = make_folds(trials, point.protocol, point.seeds)
    settings = settled(point.settings, steps, trials)
    trials, found = preprocess_and_assess(trials, steps)
    inputs = training_inputs(point.method, settings, trials, steps.causal, quality)
    unfit = found.unfit if found else None
    accuracies = []
    for outcome in evaluate(point.method, [settings], trials, folds, inputs=inputs, unfit=unfit):
        right = np.asarray(outcome.probabilities).argmax(1) == trials.labels[outcome.fold.test]
        accuracies.append(right[counted[outcome.fold.test]].mean())
    return float(np.mean(accuracies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", metavar="DIR")
    keys, rows = (
        PHYSIONET | {"data.path": parser.parse_args().path, "protocol.folds": 4, "protocol.name": "zero_shot"},
        [],
    )
    for name, seeds in (("jeeg", 1), ("ea_csp_lda", 1), ("drda_plus", 4)):
        point = resolve(*read_config(f"{name}:recordings", keys | {"seeds": tuple(range(seeds))}))
        noisy, hit = spoil(recorded := datasets.load(point.data).trials)
        rows.append({"Method": f"`{name}`", "Seeds": str(seeds)})
        for title, trials in (("As recorded", recorded), ("With noise", noisy)):
            for quality in (False, True):
                rows[-1][f"{title}, step {'on' if quality else 'off'}"] = (
                    f"{100 * score(point, trials, ~hit, quality):.1f}"
                )
        print(rows[-1], flush=True)
    tables.save("artefacts", rows)


if __name__ == "__main__":
    main()
