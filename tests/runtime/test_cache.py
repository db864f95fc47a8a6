"""A damaged, full or read-only cache only costs time."""

import builtins
import errno
import io
from pathlib import Path

import numpy as np
import pytest

import dynsr
from dynsr.dynamics.compiling import compile_step, compiled
from dynsr.runtime.storage import cache_folder
from tests.scheduling.cases import through_time, unit

STEP = "def step(work, constants, units, lanes, speed, power):\n    power[0] = 2 * speed[0]\n"


def doubled(value):
    return 2 * value


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DYNSR_CACHE", str(tmp_path))
    return tmp_path


def run_afresh():
    """As a new process would. Gives how many of the two functions came from the cache."""
    function, step = compiled(doubled), compile_step.__wrapped__(STEP)
    speed, power = np.array([3.0]), np.zeros(1)
    pointers = [array.ctypes.data_as(step.ctypes.argtypes[0]) for array in (speed, power)]
    step.ctypes(*pointers, 1, 1, *pointers)
    assert function(3.0) == power[0] == 6
    return sum(function.stats.cache_hits.values()) + step.cache_hits


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed within": lambda data: data[:200] + bytes(len(data[200:900])) + data[900:],
}


@pytest.mark.parametrize(
    ("damage", "pattern"),
    [("empty", "*.nbi"), ("truncated", "*.*"), ("empty", "*.nbc"), ("zeroed within", "*.nbc")],
)
def test_damaged_code_is_compiled_again_and_then_kept(cache, damage, pattern):
    assert run_afresh() == 0
    for path in filter(Path.is_file, list(cache.rglob(pattern))):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert (run_afresh(), run_afresh()) == (0, 2)


def fill(monkeypatch, folder):
    """Empty files can still be made there, as on a full disk."""
    real = io.open

    def opening(file, mode="r", *rest, **more):
        if (
            "w" in mode
            and not isinstance(file, int)
            and Path(file).is_relative_to(folder)
            and not Path(file).is_dir()
        ):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(file, mode, *rest, **more)

    monkeypatch.setattr(io, "open", opening)
    monkeypatch.setattr(builtins, "open", opening)


@pytest.mark.parametrize("damaged", [False, True])
def test_code_is_compiled_with_a_full_cache(cache, monkeypatch, damaged):
    if damaged:
        run_afresh()
        for path in cache.rglob("*.nbi"):
            path.write_bytes(b"")
    fill(monkeypatch, cache)
    assert run_afresh() == 0


def test_code_is_compiled_with_a_file_in_place_of_the_cache(cache):
    (cache / "kernel").touch()
    run_afresh()


def test_days_are_scheduled_with_a_full_cache_but_a_chosen_folder_must_hold_them(monkeypatch):
    cache = cache_folder("days")
    system = through_time([unit("A", 100, 20)], [50, 60, 70, 80], "12h")
    options = {
        "method": "economic",
        "requirement": 0,
        "allow_collapse": True,
        "days": 2,
        "workers": 1,
        "cache": False,
    }
    fill(monkeypatch, cache)
    assert dynsr.schedule(system, **options).summary["operating_cost"] == pytest.approx(20 * 12 * 260)
    with pytest.raises(dynsr.InputError, match="No space"):
        dynsr.schedule(system, store=cache, **options)
