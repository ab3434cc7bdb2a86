"""Arrays that are slow to make and safe to lose, kept on disk from one run to the next."""

import contextlib
import functools
import hashlib
import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import jeeg
from jeeg.cache import cache_dir

Entry = tuple[Any, Sequence[np.ndarray]]  # facts that JSON can hold, and arrays

_LIMIT_BYTES = 4 * 2**30
_PARTS = ("kernels", "methods", "models", "readers", "datasets")


def reused(key: Any, make: Callable[[], Entry]) -> Entry:
    """What `make` gives, from the cache if this code has made it for `key` before. `key` is known by its `repr`.

    An entry that is damaged is made anew, and one that cannot be written is done without.
    """
    folder = cache_dir("reused") / hashlib.sha256(repr((key, _code())).encode()).hexdigest()[:32]
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, EOFError):
        return _read(folder)
    facts, arrays = make()
    if sum(array.nbytes for array in arrays) <= _LIMIT_BYTES // 4:
        with contextlib.suppress(OSError):
            _write(folder, facts, arrays)
            _evict(folder.parent)
    return facts, arrays


@functools.cache
def _code() -> Any:
    """Changes with the source of jeeg, and with the libraries that compute for it."""
    files = [file for root in map(Path, jeeg.__path__) for part in _PARTS for file in (root / part).rglob("*.py")]
    files += Path(jeeg.__file__).parent.glob("*.py")
    return [zlib.crc32(file.read_bytes()) for file in sorted(files)], np.__version__, scipy.__version__


def _checksum(facts: Any, arrays: Sequence[np.ndarray]) -> list[int]:
    layout = json.dumps([facts, [(array.dtype.str, array.shape) for array in arrays]])
    return [zlib.crc32(layout.encode()), *(zlib.crc32(np.ascontiguousarray(array).data) for array in arrays)]


def _read(folder: Path) -> Entry:
    index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
    files = (folder / f"{number}.npy" for number in range(len(index["checksum"]) - 1))
    arrays = [np.asarray(np.load(file, mmap_mode="c", allow_pickle=False)) for file in files]
    if _checksum(index["facts"], arrays) != index["checksum"]:
        raise ValueError("damaged")
    with contextlib.suppress(OSError):
        os.utime(folder)
    return index["facts"], arrays


def _write(folder: Path, facts: Any, arrays: Sequence[np.ndarray]) -> None:
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        partial = Path(scratch, "entry")
        partial.mkdir()
        for number, array in enumerate(arrays):
            np.save(partial / f"{number}.npy", array, allow_pickle=False)
        index = {"facts": facts, "checksum": _checksum(facts, arrays)}
        (partial / "index.json").write_text(json.dumps(index), encoding="utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        partial.rename(folder)


def _evict(root: Path) -> None:
    """Keeps the entries that were used last, up to the limit."""
    used = 0
    for folder in sorted(root.iterdir(), key=lambda folder: -folder.stat().st_mtime):
        used += sum(file.stat().st_size for file in folder.rglob("*.npy"))
        if used > _LIMIT_BYTES:
            shutil.rmtree(folder, ignore_errors=True)
