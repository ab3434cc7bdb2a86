"""Where a published dataset's files are: in a folder that the user names, in MNE's cache, or still to download."""

import functools
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from jeeg.errors import JeegError


def files_named(path: str, pattern: str, example: str) -> list[Path]:
    """The files at or under `path` whose name matches `pattern` in either case, in order of name."""
    root = Path(path).expanduser()
    if not root.exists():
        raise JeegError(f"{root} does not exist. Set data.path to the folder that holds files such as {example}.")
    files = [root] if root.is_file() else list(_walk(root))
    found = [file for file in files if re.fullmatch(pattern, file.name, re.IGNORECASE)]
    if not found:
        zipped = any(file.suffix.lower() == ".zip" for file in files)
        fix = "Unpack its zip files first." if zipped else "Check data.path; for files of your own, use `recordings`."
        raise JeegError(f"{root} holds no file named like {example}. {fix}")
    return sorted(found, key=lambda file: (file.name.upper(), file))


def check_unique(files: Iterable[Path]) -> None:
    """Refuses two files that stand for the same recording."""
    seen: dict[str, Path] = {}
    for file in files:
        if (first := seen.setdefault(file.name.upper(), file)) != file:
            raise JeegError(f"{first} and {file} name the same recording. Set data.path to a folder with one of them.")


def in_mne_cache(key: str, places: Sequence[str]) -> Path | None:
    """The first of `places` that exists under the folder where MNE and MOABB keep the dataset with this key."""
    import mne

    root = Path(mne.get_config(key) or mne.get_config("MNE_DATA") or "~/mne_data").expanduser()
    return next((root / place for place in places if (root / place).is_file()), None)


@functools.cache
def checksums(table: Path) -> dict[str, str]:
    """The checksum of each file name, from lines of a name and a checksum."""
    words = table.read_text().split()
    return dict(zip(words[::2], words[1::2], strict=True))


def _walk(root: Path) -> Iterable[Path]:
    seen = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        yield from (Path(folder, name) for name in names)
