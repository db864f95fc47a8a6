"""The best reserve and its cost on `island` against demand, lost load, inertia and battery size."""

import dynsr
from dynsr.planning.sweep_axes import AXES
from studies.places import save_figure


def main():
    system = dynsr.load("island")
    for over, axis in AXES.items():
        result = dynsr.sweep(system, over)
        shown = [axis.column, "reserve_mw", "interruption_cost", "total_cost", "late_shed_mw", "status"]
        print(result.table[shown].round(3).to_string(index=False), end="\n\n")
        save_figure(f"sweep_{over}", result.plot(), dpi=100)


if __name__ == "__main__":
    main()
