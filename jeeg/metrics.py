"""Scores of predictions. This is where test labels are read."""

import numpy as np

from jeeg.trials import UNLABELLED


def confusion(labels: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts as (true class, predicted class). Trials without a label are left out."""
    known = labels != UNLABELLED
    return np.bincount(labels[known] * classes + predicted[known], minlength=classes**2).reshape(classes, classes)


def score(labels: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Accuracy, balanced accuracy, Cohen's kappa and the number of trials that they rest on."""
    counts = confusion(labels, probabilities.argmax(1), probabilities.shape[1])
    total, present = int(counts.sum()), counts.sum(1) > 0
    accuracy = np.trace(counts) / total
    chance = counts.sum(0) @ counts.sum(1) / total**2
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.mean(np.diag(counts)[present] / counts.sum(1)[present])),
        "kappa": float((accuracy - chance) / (1 - chance)) if chance < 1 else 0.0,
        "n_test": total,
    }
