"""A week in each season of RTS-GMLC with the nadir held at 59.3 Hz.

It runs `verified`. With `stated`, it runs `dynamic` without the ranges.
The names of seasons pick some.
"""

import sys
import time

import pandas as pd

import dynsr
from studies.places import ROOT, RTS_GMLC, require_data

WEEKS = {"winter": "2020-01-13", "spring": "2020-04-13", "summer": "2020-07-13", "autumn": "2020-10-12"}
SHOWN = ["total_cost", "reserve_mw", "sheds_per_year", "nadir_hz", "optimality_gap", "status"]
LEVELS_HZ = [59.7, 59.6, 59.5, 59.4, 59.3]


def main(words: list[str]):
    require_data()
    system = dynsr.load(RTS_GMLC)
    dynsr.simulate(system)  # compiles the kernel
    stated, seasons = "stated" in words, [word for word in words if word in WEEKS] or WEEKS
    options = {"method": "dynamic" if stated else "verified", "uncertainty": not stated, "min_nadir_hz": 59.3}
    for season in seasons:
        began_s, store = time.process_time(), ROOT / "results" / "seasons" / ".days"
        week = dynsr.schedule(system, WEEKS[season], 7, stretch_days=7, workers=1, store=store, **options)
        figures = {"processor_s": time.process_time() - began_s} | {
            name: week.summary[name] for name in SHOWN
        }
        risk = week.risk[week.risk["frequency_hz"].round(3).isin(LEVELS_HZ)]
        print(season, pd.Series(figures).to_string(), risk.to_string(index=False), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
