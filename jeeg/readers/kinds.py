"""Tells EEG channels from stim channels and the rest."""

import re

_STIM = re.compile(
    r"(sti|stim|stimulus|status|trig|trigger|trg|marker|mark|event|annotation|label|class)s?"
    r"([\s_.-]*(channel|code|id|type|value|name|\d+))?",
    re.IGNORECASE,
)
_OTHER = re.compile(
    r"(?<![a-z])([hvlr]?eog|e[ck]g|emg)"
    r"|^(acc(el[a-z]*)?[xyz]?|gyro?[a-z]*|aux|misc|resp[a-z]*|gsr\d*|eda|erg|temp[a-z]*|ppg|pleth|pulse|sp?a?o2|battery"
    r"|counter|validation|packet|time(stamps?)?|loc|roc|photo[a-z]*|audio|analog|digital|other)(?![a-z])",
    re.IGNORECASE,
)


def channel_kind(name: str, stated: str = "") -> str:
    """One of "eeg", "stim" and "other". The name is asked first, since many files call every channel EEG."""
    stated = stated.strip().lower()
    if _STIM.fullmatch(name.strip()) or _STIM.fullmatch(stated):
        return "stim"
    if _OTHER.search(name.strip()) or stated not in ("", "eeg", "exg", "n/a", "unknown"):
        return "other"
    return "eeg"
