"""All of 2020 in RTS-GMLC, with the nadir held at 59.3 Hz: its time, cost, reserve and risk.

Finished days are kept in results/year, so a run that is stopped goes on from them.
"""

import os
import time

import dynsr
from studies.places import ROOT, RTS_GMLC, require_data

SHOWN = ["total_cost", "start_cost", "reserve_mw", "inertia_mws", "energy_price", "sheds_per_year", "status"]
LEVELS_HZ = [59.9, 59.8, 59.7, 59.6, 59.5, 59.4, 59.35, 59.3]


def main():
    require_data()
    system, folder = dynsr.load(RTS_GMLC), ROOT / "results" / "year"
    dynsr.simulate(system)  # compiles the kernel
    began_s, before = time.perf_counter(), os.times()
    year = dynsr.schedule(
        system, "2020-01-01", 366, min_nadir_hz=59.3, stretch_days=31, store=folder / ".days"
    )
    taken_s = sum(os.times()[:4]) - sum(before[:4])
    print(f"{(time.perf_counter() - began_s) / 60:.0f} minutes, and {taken_s / 60:.0f} of processor time.")
    print(*(f"{name}: {year.summary[name]}" for name in SHOWN), sep="\n")
    print(year.hours[["reserve_mw", "nadir_hz", "worst_corner_nadir_hz"]].describe().to_string())
    print(year.days[["optimality_gap"]].describe(percentiles=[0.5, 0.9]).to_string())
    print(year.risk[year.risk["frequency_hz"].round(3).isin(LEVELS_HZ)].to_string(index=False))
    print(*(note for note in year.notes if note.severity == "warning"), sep="\n")
    year.save(folder)


if __name__ == "__main__":
    main()
