"""A sizing's typical days beside every day of the year, scheduled in order.

The method is largest-unit with the data as stated, which is quick enough for whole years.
"""

import sys

import dynsr
from dynsr.planning.size_search import Size
from dynsr.planning.size_trials import with_size
from dynsr.simulation.risk import HOURS_A_YEAR
from studies.places import DATA

HOW = {"method": "largest-unit", "uncertainty": False, "mip_gap": 0.001, "workers": 1}
SIZES = {"BESS": Size(2, 1), "Solar": Size(9, 0)}


def main(path) -> None:
    system = dynsr.load(path)
    days = len(system.series.days)

    def whole(name, size):
        sized = with_size(system, system.units[system.unit_index[name]], size)
        summary = dynsr.schedule(sized, days=days, stretch_days=days, **HOW).summary
        return summary["operating_cost"] * HOURS_A_YEAR / summary["hours"]

    tabled = whole("BESS", SIZES["BESS"])
    for name, sizes, costs in (
        ("BESS", {"mw": [0, 2], "hours": [0.5]}, [whole("BESS", Size(0, 0)), tabled]),
        ("Solar", {"mw": [3, 9]}, [tabled, whole("Solar", SIZES["Solar"])]),
    ):
        for count in (4, 8):
            table = dynsr.size(system, name, 0, 0, typical_days=count, **sizes, **HOW).table
            for label, found in (
                ("corrected", table["operating_cost"]),
                ("alone", table["operating_cost"] - table["series_correction"]),
            ):
                errors = ", ".join(f"{100 * (a / b - 1):+.2f} %" for a, b in zip(found, costs, strict=True))
                saving = 100 * ((found[0] - found[1]) / (costs[0] - costs[1]) - 1)
                print(f"{name}, {count} days {label}: costs {errors}; saving {saving:+.1f} %", flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else DATA.parent / "cases" / "islands" / "year")
