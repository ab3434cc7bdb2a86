"""Time stamps: the rate and the gaps that they show, and the sample at a given time."""

import numpy as np

_JITTERY_GAP_S = 0.25  # wireless amplifiers deliver samples in bursts, so shorter pauses are no sign of loss


def find_gaps(times: np.ndarray) -> np.ndarray:
    """The samples before which some are missing, or at which the clock jumps back."""
    intervals = np.diff(times)
    low, usual, high = np.percentile(intervals, [5, 50, 95])
    regular = 0.75 * usual < low and high < 1.35 * usual
    return np.flatnonzero(np.abs(intervals) > (1.75 * usual if regular else max(_JITTERY_GAP_S, 2 * high))) + 1


def dejitter(times: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, float]:
    """Time stamps on a straight line between gaps, and the rate in Hz of the longest such stretch."""
    lines = []
    for stretch in np.split(times, gaps):
        index = np.arange(len(stretch)) - (len(stretch) - 1) / 2
        slope = index @ (stretch - stretch[0]) / (index @ index) if len(stretch) > 1 else 0.0
        lines.append((stretch.mean() + slope * index, slope))
    slope = max(lines, key=lambda line: len(line[0]))[1]
    return np.concatenate([line for line, _ in lines]), float(1 / slope) if slope > 0 else 0.0


def nearest_samples(times: np.ndarray, sfreq: float, moments: np.ndarray) -> np.ndarray:
    """The sample nearest to each moment. One in a gap gets -1; one beyond either end gets a sample that far out."""
    after = np.clip(np.searchsorted(times, moments), 1, len(times) - 1)
    nearest = after - (moments - times[after - 1] < times[after] - moments)
    beyond = np.rint((moments - times[nearest]) * sfreq).astype(np.int64)
    inside = (times[0] <= moments) & (moments <= times[-1])
    return np.where(inside, np.where(np.abs(beyond) > 1, -1, nearest), nearest + beyond)
