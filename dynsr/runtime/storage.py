"""Where dynsr keeps what it can compute again, and how it writes a file whole or not at all."""

import atexit
import hashlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(kind: str) -> Path:
    """A folder under DYNSR_CACHE or the user's cache; a temporary one if that cannot be written."""
    folder = Path(os.environ.get("DYNSR_CACHE") or user_cache_path("dynsr")) / kind
    with suppress(OSError):
        return _writable(folder)
    with suppress(OSError):
        return _writable(_temporary_folder() / kind)
    return folder  # nothing can be kept, which only costs time


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    try_writing(folder)
    return folder


def try_writing(folder: Path) -> None:
    """Raises OSError. On Windows, `tempfile` takes a refusal for a name in use, and tries 2³¹ others."""
    probe = folder / f".dynsr-{uuid.uuid4().hex}"
    probe.touch(exist_ok=False)
    probe.unlink()


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """For drafts. On Windows, what is moved out of one of `tempfile`'s stays closed to other users."""
    folder = parent / f".dynsr-draft-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@cache
def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="dynsr-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def code_fingerprint() -> str:
    """A digest of all of dynsr's code, and of the solver's version."""
    digest, package = hashlib.sha256(version("highspy").encode()), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
