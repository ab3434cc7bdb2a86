"""Guesses which markers are the cues, for `jeeg inspect` to suggest. Training never relies on it."""

import re
from collections.abc import Mapping

from jeeg.readers.sources import natural

_GRAZ_CUES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_BODY = re.compile(r"left|right|f(oo|ee)t|hand|fist|tongue", re.IGNORECASE)
_NO_CUE = re.compile(
    r"^(T0|27[67]|768|78\d|1023|107\d|108\d|3276\d)$"  # PhysioNet's rest, and GDF's codes around a trial
    r"|start|begin|(?<![a-z])end|stop|bound|segment|bad|fix|cross|beep|pause|break|feedback|response",
    re.IGNORECASE,
)


def guess_classes(counts: Mapping[str, int], epoched: bool) -> dict[str, str]:
    """Each likely cue's class, from how often each marker occurs. Empty unless there are two or more."""
    texts = sorted((text for text in counts if '"' not in text), key=natural)
    if len(graz := {text: name for text, name in _GRAZ_CUES.items() if text in counts}) > 1:
        return graz
    if not epoched:
        texts = [text for text in texts if counts[text] > 1 and not _NO_CUE.search(text)]
        body = [text for text in texts if _BODY.search(text)]
        texts = body if len(body) > 1 else _most_alike(texts, counts)
    names = [re.sub(r"\W+", "_", text).strip("_") for text in texts]
    if len(set(names)) < len(names) or not all(names):
        names = [f"class{i + 1}" for i in range(len(texts))]
    return dict(zip(texts, names, strict=True)) if len(texts) > 1 else {}


def _most_alike(texts: list[str], counts: Mapping[str, int]) -> list[str]:
    """Cues come about equally often, and tend to differ only in a number."""

    def shape(text: str) -> str:
        return re.sub(r"\d+", "0", text)

    balanced = [[other for other in texts if counts[text] <= counts[other] <= 1.6 * counts[text]] for text in texts]
    alike = [
        [other for other in group if shape(other) == shape(text)] for text, group in zip(texts, balanced, strict=True)
    ]
    groups = [group for group in alike if len(group) > 1] or [group for group in balanced if len(group) > 1]
    return max(groups, key=lambda group: (sum(counts[text] for text in group), -len(group[0])), default=[])
