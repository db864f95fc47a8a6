"""Results on disk. A file is named after all that its result depends on, so a stale one is never found."""

import base64
import hashlib
import json
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dynsr.runtime.storage import cache_folder, code_fingerprint, write_whole

MOST_CACHED, MOST_REMEMBERED = 2000, 24
LIBRARIES = ("matplotlib", "numba", "numpy", "pandas", "pillow", "pydantic", "pyomo", "scipy")

T = TypeVar("T")


def key_of(*content: object) -> str:
    return _digest(repr((code_fingerprint(), content)))[:32]


def remembered(kind: str, inputs: object, compute: Callable[[], T]) -> T:
    """A whole object, computed once for the `repr` of its `inputs`. Even the first call returns a copy."""
    store, key = Store(cache_folder(kind)), key_of(sys.version, *map(version, LIBRARIES), inputs)
    if (text := store.find(key)) is None:
        store.keep(key, text := base64.b64encode(pickle.dumps(compute())).decode(), MOST_REMEMBERED)
    return pickle.loads(base64.b64decode(text))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Store:
    """With `reuse` off, it finds only what it wrote itself."""

    def __init__(self, folder: Path, reuse: bool = True) -> None:
        self.folder, self.reuse, self._written = folder, reuse, set[str]()

    def find(self, key: str) -> Any:
        """None if there is none, or if it is damaged: it is then computed again."""
        if self.reuse or key in self._written:
            with suppress(OSError, ValueError):
                checksum, text = (self.folder / f"{key}.json").read_text(encoding="utf-8").split("\n")
                if json.loads(checksum) == _digest(key + text):
                    return json.loads(text)
        return None

    def write(self, key: str, content: Any) -> None:
        text = json.dumps(content, default=np.ndarray.tolist)
        self.folder.mkdir(parents=True, exist_ok=True)
        write_whole(self.folder / f"{key}.json", f'"{_digest(key + text)}"\n{text}')
        self._written.add(key)

    def keep(self, key: str, content: Any, most: int = MOST_CACHED) -> None:
        """Write to a cache. A full disk then costs time on the next run, and no more."""
        with suppress(OSError):
            self.write(key, content)
            self.prune(most)

    def prune(self, most: int) -> None:
        """Beyond that many, the oldest quarter goes."""
        if len(stored := list(self.folder.glob("*.json"))) > most:
            for old in sorted(stored, key=lambda file: file.stat().st_mtime)[: most // 4]:
                old.unlink()
