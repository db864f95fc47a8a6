"""`dynsr fit` on twenty generated recordings of `peru`, beside one `dynsr study` of it at release a1ceaeb."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import dynsr
from studies.benchmarks.release import processor_s
from studies.places import ROOT
from studies.validation.fitting import NOISES, planted, recorded, trace_of

RELEASE, EVENTS = "a1ceaeb", 20


def write_recordings(folder: Path) -> Path:
    system = dynsr.load("peru")
    truth = planted(system, 0.85, 1.3, 0.9)
    trips = [*(unit.unit for unit in system.units if unit.p_mw), "100 MW"][:EVENTS]
    clean = {unit: trace_of(truth, unit, "kernel") for unit in trips}
    table = recorded(folder, clean, NOISES["10 a second, wandering for 2 s"], np.random.default_rng(30))
    table.to_csv(path := folder / "recordings.csv", index=False)
    return path


def measure():
    """Each second run counts: its code is compiled, and it may use no stored result."""
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-xC", release], input=archive, check=True)
        old_s = [processor_s(release, ["study", "peru", "--no-cache"]) for _ in range(2)][1]
        fit = ["fit", "peru", "--recordings", write_recordings(Path(folder))]
        for work, more in (("with its page", ["--method", "none"]), ("and both dispatches", ["--no-cache"])):
            new_s = [processor_s(str(ROOT), [*fit, *more]) for _ in range(2)][1]
            yield {
                "work": f"`fit` of {EVENTS} events on `peru`, {work}: {new_s:.1f} s",
                "beside": f"`study` of `peru` at {RELEASE}: {old_s:.1f} s (time)",
                "ratio": new_s / old_s,
                "goal": "1 or less",
            }
