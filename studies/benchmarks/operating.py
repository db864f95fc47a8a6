"""A table of 1,000 cells and an assessment of 48 periods, beside a first `study` of `peru` at a release."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import dynsr
from studies.benchmarks.release import processor_s
from studies.places import ROOT, RTS_GMLC

RELEASE = "a1ceaeb"
PRODUCTS = """product,deadband_hz,knee_hz,knee_pct,full_hz,delay_s,ramp_s
PFR,0.015,,,0.5,2,8
DC,0.015,0.2,5,0.5,0.5,0.5
"""


def listed(values: range) -> str:
    return ",".join(map(str, values))


def commands(folder: Path):
    (folder / "products.csv").write_text(PRODUCTS)
    lists = ["--inertia", listed(range(120_000, 320_000, 20_000)), "--loss", listed(range(900, 1900, 100))]
    lists += ["--demand", "20000,40000", "--hold", f"DC={listed(range(0, 1000, 200))}"]
    yield (
        "A table of 1,000 cells",
        ["requirement-table", folder / "products.csv", *lists, "--min-nadir", 49.2],
    )
    if RTS_GMLC.is_dir():
        day = {"start": "2020-07-15", "requirement": 500, "mip_gap": 0.01, "look_ahead_h": 0}
        hours = dynsr.schedule(dynsr.load(RTS_GMLC), method="economic", **day).units
        # Other reserves in the second half of each hour, so that no period repeats.
        later = hours.assign(time=hours["time"] + pd.Timedelta("30min"), reserve_mw=0.9 * hours["reserve_mw"])
        pd.concat([hours, later]).to_csv(folder / "day.csv", index=False)
        arguments = ["assess", RTS_GMLC, "--schedule", folder / "day.csv", "--min-nadir", 59.3]
        yield "`assess` of 48 periods of RTS-GMLC", arguments


def measure():
    """Each is run twice, and the first only compiles."""
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-xC", release], input=archive, check=True)
        study_s = [processor_s(release, ["study", "--no-cache"]) for _ in range(2)][1]
        for work, arguments in commands(Path(folder)):
            own_s = [processor_s(str(ROOT), arguments) for _ in range(2)][1]
            beside = f"`study` of `peru` at {RELEASE}: {study_s:.1f} s (time)"
            yield {
                "work": f"{work}: {own_s:.1f} s",
                "beside": beside,
                "ratio": own_s / study_s,
                "goal": "1 or less",
            }
