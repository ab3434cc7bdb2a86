"""Finds bad trials and channels, without labels. docs/quality.md gives the rules."""

import collections
import dataclasses
import enum
import itertools
from typing import NamedTuple

import numpy as np

from jeeg.data.trials import Trials, sessions
from jeeg.errors import listed
from jeeg.preprocessing.filters import Band, butterworth_bandpass
from jeeg.preprocessing.repair import repairable
from jeeg.threads import in_threads

_USUAL_BAND_HZ = (4.0, 38.0)
_STRETCH_S, _FEWEST_SAMPLES = 0.2, 8
_FLAT_V, _FLAT_SHARE = 1e-7, 0.01  # a stretch's range: by itself, and of the trial's widest
_RAILED_SHARE = 0.15
_EEG_V = (5e-7, 1e-4)  # amplitudes in the band that need no explaining
_APART = 10.0  # from the trial's other channels
_LOUD, _FAINT = 4.0, 8.0  # from the channel's level in the session
_FEWEST_LIKE_EEG = 0.2
_LASTING_SHARE, _LASTING_TRIALS = 0.2, 8  # of a whole session
LASTING_IN_A_ROW = 3  # trials, of a session that is judged in order
_REMEMBERED, _STALE = 1000, 32  # trials; the level is found anew once one in so many of them is new
_BLOCK = 64


class Fault(enum.IntEnum):
    """What is wrong with one channel of one trial."""

    NONE = 0
    MISSING = 1
    FLAT = 2
    RAILED = 3
    NOISY = 4
    FAINT = 5


class Measures(NamedTuple):
    """What each trial shows by itself, as (trial, channel)."""

    faults: np.ndarray
    sizes_v: np.ndarray  # standard deviations in the band


def measure(raw: np.ndarray, sfreq: float, filtered: np.ndarray | None = None) -> Measures:
    """Of (trial, channel, time) in volts. Without the same trials `filtered`, the band is that of motor imagery."""
    faults, sizes = np.zeros(raw.shape[:2], np.int8), np.zeros(raw.shape[:2])

    def fill(start: int) -> None:
        part = slice(start, start + _BLOCK)
        with np.errstate(invalid="ignore"):
            band = butterworth_bandpass(raw[part], sfreq, _usual_band(sfreq)) if filtered is None else filtered[part]
            sizes[part] = band.std(-1, dtype=np.float64)
            faults[part] = _faults(raw[part], sizes[part], sfreq)

    list(in_threads(fill, range(0, len(raw), _BLOCK)))
    return Measures(faults, sizes)


def _usual_band(sfreq: float) -> Band:
    return min(_USUAL_BAND_HZ[0], 0.1 * sfreq), min(_USUAL_BAND_HZ[1], 0.45 * sfreq)


def _faults(raw: np.ndarray, sizes: np.ndarray, sfreq: float) -> np.ndarray:
    length = min(max(round(_STRETCH_S * sfreq), _FEWEST_SAMPLES), raw.shape[2])
    starts = np.arange(max(1, raw.shape[2] // length)) * length
    highs, lows = np.maximum.reduceat(raw, starts, axis=2), np.minimum.reduceat(raw, starts, axis=2)
    ranges = highs - lows
    flat = ranges.min(2) <= np.minimum(_FLAT_V, _FLAT_SHARE * ranges.max(2))
    extreme = (raw == highs.max(2, keepdims=True)) | (raw == lows.min(2, keepdims=True))
    railed = np.sum(extreme[..., 1:] & (raw[..., 1:] == raw[..., :-1]), axis=2) > _RAILED_SHARE * raw.shape[2]
    peers = _median(sizes.T, (_like_eeg(sizes) & ~flat & ~railed).T)[:, None]
    found = {
        Fault.MISSING: ~np.isfinite(sizes),
        Fault.FLAT: flat,
        Fault.RAILED: railed,
        Fault.NOISY: sizes > np.maximum(_EEG_V[1], _APART * peers),
        Fault.FAINT: sizes < np.minimum(_EEG_V[0], peers / _APART),
    }
    return np.select(list(found.values()), list(found))


def _like_eeg(sizes: np.ndarray) -> np.ndarray:
    return (sizes >= _EEG_V[0]) & (sizes <= _EEG_V[1])


def _median(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each column's lower median over the rows `counted`, and NaN, which exceeds nothing, if there are none."""
    ordered = np.sort(np.where(counted, values, np.nan), axis=0)
    return np.take_along_axis(ordered, np.maximum(counted.sum(0) - 1, 0)[None] // 2, axis=0)[0]


class Verdict(NamedTuple):
    """On trials that were judged together.

    A channel that dies changes every covariance, so the trials that share their dead channels form a part of the
    session with a reference of its own, and are not flagged for those channels.
    """

    faults: np.ndarray  # (trial, channel): their own, and amplitudes far from the others'
    dead: np.ndarray  # (channel,): in any part
    flagged: np.ndarray  # (trial,)
    parts: np.ndarray  # (trial,)


def judge(faults: np.ndarray, sizes_v: np.ndarray) -> Verdict:
    """On the `Measures` of one session."""
    bad, far = faults != Fault.NONE, _far(faults, sizes_v, _level(faults, sizes_v))
    patterns, parts = np.unique(bad, axis=0, return_inverse=True) if bad.any() else (bad[:1], np.zeros(len(bad), int))
    parts, usable = parts.ravel(), ~patterns.all(1)
    counts = np.bincount(parts) * usable
    lasting = counts >= max(_LASTING_TRIALS, _LASTING_SHARE * len(bad))
    lasting[counts.argmax()] = usable.any()
    flagged, dead = ~lasting[parts] | far.any(1), lasting @ patterns
    return Verdict(faults + far, dead, flagged, np.where(lasting[parts], parts, counts.argmax()))


def _level(faults: np.ndarray, sizes_v: np.ndarray) -> np.ndarray:
    """Each channel's usual size."""
    sound = faults == Fault.NONE
    likely = sound & _like_eeg(sizes_v)  # they set the level even if artefacts outnumber them
    return _median(sizes_v, np.where(likely.sum(0) >= _FEWEST_LIKE_EEG * sound.sum(0), likely, sound))


def _far(faults: np.ndarray, sizes_v: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The faults of channels that look sound by themselves, and are far from their `level`."""
    return (Fault.NOISY * (sizes_v > _LOUD * level) + Fault.FAINT * (sizes_v < level / _FAINT)) * (faults == Fault.NONE)


class Monitor:
    """`judge` for trials that come one by one: each among the latest, up to and with itself.

    A new part begins when the same channels have been faulty `patience` times in a row. Part 0 has no dead channel.
    """

    def __init__(self, patience: int = LASTING_IN_A_ROW) -> None:
        self._past: collections.deque[tuple[np.ndarray, np.ndarray]] = collections.deque(maxlen=_REMEMBERED)
        self._patience, self._streak, self._parts = patience, 0, 0
        self._dead: list[int] | None = None
        self._last: list[int] = []
        self._age, self._level = 0, np.zeros(())

    def __call__(self, faults: np.ndarray, sizes_v: np.ndarray) -> tuple[bool, int]:
        """Whether the trial with these measures is flagged, and its part of the session."""
        self._past.append((faults, sizes_v))
        bad = np.flatnonzero(faults).tolist()
        self._streak, self._last = self._streak * (bad == self._last) + 1, bad
        settled = self._dead is None or not bad or self._streak >= self._patience
        if settled and bad != self._dead and len(bad) < len(faults):
            self._dead, self._parts = bad, self._parts + 1
        self._age += 1
        if self._age > len(self._past) // _STALE:
            self._age, self._level = 0, _level(*map(np.array, zip(*self._past, strict=True)))
        return bad != self._dead or bool(_far(faults, sizes_v, self._level).any()), self._parts if self._dead else 0


@dataclasses.dataclass(frozen=True, eq=False)
class Quality:
    """The `measures` of some `trials`, whose own flags are those of their files, and what follows from the two."""

    trials: Trials
    measures: Measures

    def judged(self, in_order: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Which trials are bad, and a number for each part of a session. `in_order`, only a trial's past counts."""
        flagged, parts = self.trials.flagged.copy(), np.zeros(len(self.trials), int)
        for index in sessions(self.trials):
            own = [values[index] for values in self.measures]
            found = np.array(list(map(Monitor(), *own))).T if in_order else judge(*own)[2:]
            flagged[index] |= found[0].astype(bool)
            parts[index] = parts.max() + 1 + found[1]
        return flagged, parts

    def unfit(self, pool: np.ndarray) -> np.ndarray:
        """Which trials of a pool a model should not learn from. No other trial has a say, so no test trial has.

        Beside the flagged ones, these are the trials that have lost a channel for good which most of the pool has.
        """
        found, lost = self.trials.flagged[pool], self._lost(pool)
        subjects = np.unique(self.trials.subject[pool], return_inverse=True)[1]
        homes = np.unique(np.c_[subjects, self.trials.session[pool]], axis=0, return_inverse=True)[1].ravel()
        for home in np.unique(homes):
            found[homes == home] |= judge(*(values[pool[homes == home]] for values in self.measures)).flagged
        return found | lost[:, 2 * lost.sum(0) <= len(pool)].any(1)

    def dead_channels(self) -> list[str]:
        """The channels that are faulty in every trial, such as a recorded reference. None, if all are."""
        dead = np.all(self.measures.faults != Fault.NONE, axis=0)
        return [] if np.all(dead) else [self.trials.channels[i] for i in np.flatnonzero(dead)]

    def channel_notes(self) -> list[str]:
        """Names the channels that are faulty in a good part of a session, and says what became of them."""
        where, every = collections.defaultdict(list), list(sessions(self.trials))
        for index in every:
            faults = self.measures.faults[index]
            partly = (faults == Fault.NONE).any(1)
            often = np.sum(faults[partly] != Fault.NONE, axis=0) >= max(1, _LASTING_SHARE * partly.sum())
            lost = self._lost(index[partly])
            for i in np.flatnonzero(often):
                kind = Fault(int(np.bincount(faults[partly, i])[1:].argmax()) + 1)
                share = f"{np.sum(faults[:, i] != Fault.NONE)} of {len(index)} trials"
                home = f" of subject {self.trials.subject[index[0]]}, session {self.trials.session[index[0]]}"
                where[self.trials.channels[i], kind, bool(lost[:, i].any())].append(share + home * (len(every) > 1))
        return [
            f"Channel {name} is {kind.name.lower()} in {listed(homes)}. {remedy(lost)}"
            for (name, kind, lost), homes in where.items()
        ]

    def _lost(self, index: np.ndarray) -> np.ndarray:
        """(trial, channel): faulty and beyond repair."""
        bad = self.measures.faults[index] != Fault.NONE
        for i in itertools.compress(range(len(bad)), bad.any(1)):
            bad[i] &= ~repairable(self.trials.channels, bad[i])
        return bad


def remedy(lost: bool) -> str:
    """What a message says was done about a faulty channel."""
    if lost:
        return "It has too few sound neighbours to be repaired, so predictions may mean little. Check the electrode."
    return "It is interpolated from its neighbours."


def trusted(flagged: np.ndarray) -> np.ndarray | slice:
    """Indexes the trials of a session that a reference is taken from: the unflagged ones, or all if there are none."""
    return slice(None) if flagged.all() or not flagged.any() else ~flagged
