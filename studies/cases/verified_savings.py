"""What `verified` saves over the other methods, and two things that only it does."""

import pandas as pd

import dynsr
from dynsr import Bus, SheddingStage, System, Unit
from studies.places import RTS_GMLC

STAGES = tuple(SheddingStage(str(k + 1), 59.0 - 0.4 * k, 12, 0.1, 0.05) for k in range(4))


def one_large_unit() -> System:
    """Invented. The cheapest unit is so large that no reserve can keep its trip from shedding load."""
    large = Unit("Large", "1", "steam", 200, 20, p_min_mw=60, reserve_cost=2, outage_prob=0.01, h_s=4)
    small = [
        Unit(
            f"Small{k}", "1", "steam", 100, 23 + k / 10, p_min_mw=20, reserve_cost=2, outage_prob=0.001, h_s=5
        )
        for k in range(8)
    ]
    return System((large, *small), (Bus("1", 620),), ufls=STAGES, voll_per_mwh=4000)


def idle_flywheel() -> System:
    """Invented. Heavy is dear, and has no governor, so inertia is all that it can add."""
    heavy = Unit("Heavy", "1", "nuclear", 150, 60, p_min_mw=3, outage_prob=0, mva=400, h_s=9)
    light = [
        Unit(f"Light{k}", "1", "steam", 70, 20 + k / 10, p_min_mw=10, reserve_cost=1, outage_prob=0.01, h_s=2)
        for k in range(6)
    ]
    return System((heavy, *light), (Bus("1", 300),), ufls=STAGES, voll_per_mwh=4000)


def savings(system: System) -> dict:
    totals = dynsr.compare(system).table.set_index("method")["total_cost"]
    others = totals.drop("verified")
    return {
        **totals.round(0),
        "saving on dynamic, %": round(100 * (1 - totals["verified"] / totals["dynamic"]), 2),
        "on the best other, %": round(100 * (1 - totals["verified"] / others.min()), 2),
    }


def main() -> None:
    sources = [RTS_GMLC] if RTS_GMLC.is_dir() else []
    systems = [dynsr.load(source) for source in ("peru", "rts24", "island", *sources)]
    print("Total cost in $/h:")
    print(pd.DataFrame({system.name: savings(system) for system in systems}).T.to_string())
    for system, unit in ((one_large_unit(), "Large"), (idle_flywheel(), "Heavy")):
        print(f"\n{unit}, by method, with no ranges:")
        rows = {
            method: {
                **result.units.set_index("unit").loc[unit, ["p_mw", "inertia_price", "size_price"]],
                **{key: result.summary[key] for key in ("reserve_mw", "expected_shed_mw", "total_cost")},
            }
            for method, result in dynsr.compare(system, uncertainty=False).dispatches.items()
        }
        print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
