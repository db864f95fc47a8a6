"""What joining stretches costs, and whether memory grows with the days.

The days are generated: a built-in day, with each day's load scaled by a seeded factor from 0.75 to 1.
"""

import resource
import tempfile

import numpy as np
import pandas as pd

import dynsr
from dynsr.model.series import Series


def generated_days(name, days, step_h):
    system = dynsr.load(name)
    scale = np.random.default_rng(0).uniform(0.75, 1, days).repeat(24 // step_h)[:, None]
    profiles = {
        kind: (names, np.tile(values[::step_h], (days, 1)) * (scale if kind == "load" else 1))
        for kind, (names, values) in system.series.profiles.items()
    }
    times = pd.date_range(system.series.times[0], periods=len(scale), freq=f"{step_h}h")
    return system.replace(series=Series(times, profiles))


def joins(folder, days=8):
    system = generated_days("rts24", days, 3)
    options = {"requirement": 300, "mip_gap": 0.002, "look_ahead_h": 9, "losses": False, "workers": 1}
    for stretch_days in (days, 4, 2):
        result = dynsr.schedule(
            system, None, days, "economic", stretch_days=stretch_days, store=folder, **options
        )
        yield {
            "stretch_days": stretch_days,
            "joins": result.days["joins"].sum(),
            **{key: result.summary[key] for key in ("operating_cost", "optimality_gap", "infeasible_days")},
        }


def memory(folder):
    system = generated_days("island", 112, 6)
    for days in (7, 28, 112):
        dynsr.schedule(system, None, days, "economic", requirement=10, workers=1, store=folder)
        yield {"days": days, "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def main():
    with tempfile.TemporaryDirectory() as folder:
        print(pd.DataFrame(memory(folder)).to_string(index=False), flush=True)
        table = pd.DataFrame(joins(folder))
    table["more_pct"] = 100 * (table["operating_cost"] / table["operating_cost"][0] - 1)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
