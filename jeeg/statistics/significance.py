"""Statistics over subjects. The subject is the unit: seeds share their data, so they are averaged first.

>>> ours = subject_means(["a", "a", "b", "c"], [0.7, 0.9, 0.6, 0.7])
>>> found = compare(ours, {"a": 0.7, "b": 0.65, "c": 0.6})
>>> found.better, found.worse, round(found.difference.mean, 2)
(2, 1, 0.05)
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import scipy  # it imports `scipy.stats` on first use, which takes a third of a second

from jeeg.errors import JeegError

_DIGITS = 12  # differences that are equal but for rounding must tie


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


class Comparison(NamedTuple):
    """Scores minus a reference's, paired by subject. Tests are two-sided; what is undefined is NaN."""

    subjects: int
    difference: Interval
    better: int
    worse: int
    p_t: float
    p_wilcoxon: float
    cohens_d: float  # d_z: the mean difference over the standard deviation of the differences
    rank_biserial: float


def subject_means(subjects: Iterable[str], scores: Iterable[float]) -> dict[str, float]:
    """Each subject's mean score, in order of appearance."""
    own: dict[str, list[float]] = {}
    for subject, score in zip(subjects, scores, strict=True):
        own.setdefault(subject, []).append(score)
    return {subject: float(np.mean(values)) for subject, values in own.items()}


def interval(scores: Iterable[float], confidence: float = 0.95) -> Interval:
    """The mean of one score a subject, with Student's confidence interval. One subject gives no interval."""
    _check_share("confidence", confidence)
    values = np.fromiter(scores, float)
    if len(values) < 2:
        return Interval(float(values[0]) if len(values) else math.nan, math.nan, math.nan)
    half = scipy.stats.t.ppf((1 + confidence) / 2, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return Interval(float(values.mean()), float(values.mean() - half), float(values.mean() + half))


def chance_threshold(trials: int, chance: float, alpha: float = 0.05) -> float:
    """The accuracy that guessing exceeds with a probability of at most `alpha`, if a guess is right at `chance`."""
    _check_share("alpha", alpha)
    if trials < 1 or not 0 < chance <= 1:
        raise JeegError(f"Give 1 trial or more and a chance such as 1 / classes, not {trials} and {chance}.")
    return float(scipy.stats.binom.ppf(1 - alpha, trials, chance) / trials)


def compare(scores: Mapping[str, float], reference: Mapping[str, float]) -> Comparison:
    """Paired t and Wilcoxon tests on the subjects that both have. Wilcoxon's leaves out those with no difference."""
    differences = np.round([scores[name] - reference[name] for name in scores if name in reference], _DIGITS)
    if not len(differences):
        raise JeegError("The two sets of scores have no subject in common. Key both by the subjects' names.")
    if not np.isfinite(differences).all():
        raise JeegError("A score is not finite. Leave its subject out of the comparison.")
    changed = differences[differences != 0]
    ranks = scipy.stats.rankdata(np.abs(changed))
    p_t = p_wilcoxon = cohens_d = math.nan
    if len(differences) > 1 and not len(changed):
        p_t, p_wilcoxon, cohens_d = 1.0, 1.0, 0.0
    elif len(differences) > 1:
        p_wilcoxon = float(scipy.stats.wilcoxon(changed).pvalue) if len(changed) > 1 else 1.0
        if np.ptp(differences) > 0:
            p_t = float(scipy.stats.ttest_1samp(differences, 0).pvalue)
            cohens_d = float(differences.mean() / differences.std(ddof=1))
    better, worse = int(np.sum(changed > 0)), int(np.sum(changed < 0))
    rank_biserial = float(np.sign(changed) @ ranks / ranks.sum()) if len(changed) else 0.0
    return Comparison(len(differences), interval(differences), better, worse, p_t, p_wilcoxon, cohens_d, rank_biserial)


def adjust(p_values: Iterable[float]) -> list[float]:
    """Benjamini and Hochberg's adjusted p-values. A NaN stays one, and does not count as a test."""
    values = np.fromiter(p_values, float)
    known = ~np.isnan(values)
    if np.any((values < 0) | (values > 1)):
        raise JeegError(f"p-values lie from 0 to 1, unlike some of {values.tolist()}.")
    if known.any():
        values[known] = scipy.stats.false_discovery_control(values[known])
    return values.tolist()


def _check_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise JeegError(f"{name} must lie between 0 and 1, not {value}.")
