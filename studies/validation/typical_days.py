"""A sizing's typical days beside every day of the year, scheduled in order.

The method is largest-unit, whose operating cost owes nothing to the simulations, so those are cut short.
"""

import sys

import dynsr
from dynsr.planning.size_search import Size
from dynsr.planning.size_trials import with_size
from dynsr.simulation.risk import HOURS_A_YEAR
from studies.places import DATA

HOW = {
    "method": "largest-unit",
    "uncertainty": False,
    "mip_gap": 0.002,
    "workers": 1,
    "horizon_s": 0.2,
    "window_s": 0.1,
}
SOLAR_MW = 3, 9


def main(path) -> None:
    system = dynsr.load(path).replace(takeover_s=0)
    days = len(system.series.days)

    def whole(solar_mw):
        sized = with_size(system, system.units[system.unit_index["Solar"]], Size(solar_mw, 0))
        summary = dynsr.schedule(sized, days=days, stretch_days=days, look_ahead_h=3, **HOW).summary
        return summary["operating_cost"] * HOURS_A_YEAR / summary["hours"]

    costs = [whole(mw) for mw in SOLAR_MW]
    print("The whole year:", costs, flush=True)
    for count in (4, 8):
        table = dynsr.size(system, "Solar", 0, mw=SOLAR_MW, typical_days=count, **HOW).table
        for label, found in (
            ("corrected", table["operating_cost"]),
            ("alone", table["operating_cost"] - table["series_correction"]),
        ):
            errors = ", ".join(f"{100 * (a / b - 1):+.2f} %" for a, b in zip(found, costs, strict=True))
            saving = 100 * ((found[0] - found[1]) / (costs[0] - costs[1]) - 1)
            print(f"{count} days {label}: costs {errors}; saving {saving:+.1f} %", flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else DATA.parent / "cases" / "islands" / "year")
