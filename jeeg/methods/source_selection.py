"""FBWADA's choice of one source subject (Zhang et al., 2021, section II-E). Host code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jeeg.engine import Engine
from jeeg.evaluation import predict
from jeeg.jobs import Job, make_pool
from jeeg.methods.base import Method

_HELD_OUT_EVERY = 4
_MOST_HELD_OUT = 128


def choose(engine: Engine, method: Method, scout: Callable[[Any], Any], inputs: Any, jobs: Sequence[Job]) -> list[Any]:
    """For each job, the source whose own model is among the better half and does best on the target's labelled trials.

    Each source's model is `method` with the settings `scout(settings)`, trained on three quarters of that source.
    Folds that have the same trials of a source share its model.
    """
    candidates = [{s: _candidate(job, s, scout(job.settings)) for s in job.taught[0].subjects()} for job in jobs]
    unique = {name: candidate for own in candidates for name, *candidate in own.values()}
    trained = engine.train(method, inputs, [job for job, _ in unique.values()], title="ranking sources")
    models = {name: result.model for name, result in zip(unique, trained, strict=True)}

    def score(name: Any, index: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
        """Accuracy, and for ties, which are common with few trials, the mean probability of the right class."""
        job = unique[name][0]
        probabilities = np.nan_to_num(predict(method, job.settings, job.layout, models[name], inputs, index)[0])
        return np.mean(probabilities.argmax(1) == labels), np.mean(probabilities[np.arange(len(labels)), labels])

    quality = {name: score(name, *held_out) for name, (_, held_out) in unique.items()}
    chosen = []
    for job, own in zip(jobs, candidates, strict=True):
        names = {source: candidate[0] for source, candidate in own.items()}
        better = sorted(names, key=lambda source: quality[names[source]], reverse=True)[: (len(names) + 1) // 2]
        index, labels, _ = job.taught[-1].members()
        chosen.append(np.int32(max(better, key=lambda source: score(names[source], index, labels))))
    return chosen


def _candidate(job: Job, source: int, settings: Any) -> tuple[Any, Job, tuple[np.ndarray, np.ndarray]]:
    """A name for the source's model, the job that trains it, and the trials that rank it."""
    pool = job.taught[0]
    index, labels, subjects = pool.members()
    index, labels = index[subjects == source], labels[subjects == source]
    held = np.arange(len(index)) % _HELD_OUT_EVERY == _HELD_OUT_EVERY - 1
    held = held if held.any() else np.ones_like(held)
    kept = ~held if not held.all() else held
    own = make_pool(index[kept], labels[kept], np.full(kept.sum(), source), pool.counts.shape, len(pool.trials))
    identity = np.array([job.identity[0], 0], np.uint32)  # the seed alone, whichever fold asks
    alone = job.replace(settings=settings, identity=identity, source=None, labelled=own)
    ranking = np.flatnonzero(held)[:: -(-held.sum() // _MOST_HELD_OUT)]
    return (settings, int(job.identity[0]), index.tobytes()), alone, (index[ranking], labels[ranking])
