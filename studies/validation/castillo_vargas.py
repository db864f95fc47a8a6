"""dynsr beside Tables 2 to 6 of Castillo and Vargas, on the built-in system `peru`.

The costs and the expected shed of the printed dispatches follow from published figures alone. Whatever is
simulated or optimised here also rests on the stand-in network, dynamics and relays.
"""

import numpy as np
import pandas as pd

import dynsr
from dynsr.allocation.audit import cost_of
from dynsr.simulation.outages import Outages

# fmt: off
PRINTED = pd.DataFrame(
    [   # Table 2: dynamic   Table 3: economic   Table 4: equal   Table 5: prices
        ("TGN4",    61.10, 3.05,  60.93, 3.00,  75.35, 1.51, 23.74,  8.94),
        ("TGN3",     0.00, 0.00,   0.00, 0.00,   0.00, 0.00,  None,  None),
        ("TG33V",   50.00, 2.50,  50.00, 2.50,  50.00, 1.00, 38.30, 10.34),
        ("TG1A",    72.84, 3.64,  73.07, 3.71,  65.69, 1.31, 17.06,  9.12),
        ("TG2A",    76.19, 3.81,  76.19, 3.81,  78.43, 1.57, 17.06, 10.01),
        ("Carhua",  88.57, 4.43,  88.57, 4.43,  91.18, 1.82, 23.30,  8.92),
        ("Cadpa",  182.00, 0.00, 182.00, 0.00, 178.43, 3.57, 22.96,  9.43),
        ("Cahua",   41.50, 0.00,  41.50, 0.00,  40.69, 0.81, 23.43,  9.09),
        ("Huinc1", 115.00, 0.00, 115.00, 0.00, 112.75, 2.26, 29.34, 10.52),
        ("Huinc2", 115.00, 0.00, 115.00, 0.00, 112.75, 2.26, 29.34, 10.52),
        ("Huamp",   26.17, 1.31,  26.38, 1.31,  26.05, 0.52, 10.00,  9.67),
        ("Manta1", 291.57, 8.43, 300.00, 0.00, 294.12, 5.88, 26.90, 12.32),
        ("Manta2", 291.57, 8.43, 300.00, 0.00, 294.12, 5.88, 26.90, 12.32),
        ("Resti",  200.00, 0.00, 190.48, 9.52, 196.08, 3.92, 26.67,  5.52),
        ("Oromal",  60.00, 0.00,  60.00, 0.00,  58.82, 1.18, 30.54, 15.05),
        ("Moyop",   60.00, 0.00,  57.14, 2.86,  58.82, 1.18, 27.81, 10.25),
        ("Calla",   67.62, 3.38,  67.62, 3.38,  69.61, 1.39, 25.68, 10.98),
        ("Matuc",  127.00, 0.00, 122.54, 4.46, 124.51, 2.49, 28.17,  6.29),
        ("Yaupi",   74.97, 3.75,  74.97, 3.75,  74.97, 1.50, 24.36,  5.12),
        ("Galli",   36.00, 0.00,  36.00, 0.00,  35.29, 0.71, 23.48,  6.96),
    ],
    columns=["unit", "dynamic p", "dynamic r", "economic p", "economic r", "equal p", "equal r",
             "energy price", "reserve price"],
).set_index("unit")
PRINTED_SHED_MW = pd.DataFrame(  # Table 6; its "UICN" is read as one Huinco unit
    {"equal": [278.29, 278.29, 189.50, 102.89, 94.75, 94.75, 16.55],
     "dynamic": [282.89, 282.89, 176.21, 106.40, 94.75, 94.75, 24.70]},
    index=["Manta1", "Manta2", "Resti", "Cadpa", "Matuc", "Huinc1", "Carhua"],
)
# fmt: on
PRINTED_TOTALS = {"equal": (35_388.37, 0.896), "dynamic": (35_277.90, 0.902)}
METHODS = ("dynamic", "economic", "equal")


def printed_dispatch(method: str) -> pd.DataFrame:
    columns = {f"{method} p": "p_mw", f"{method} r": "reserve_mw"}
    return PRINTED[list(columns)].rename(columns=columns).reset_index()


def from_published_figures(system: dynsr.System) -> pd.DataFrame:
    rows = {}
    for method, (cost, shed_mw) in PRINTED_TOTALS.items():
        weights = Outages(system).weights(PRINTED.loc[system.unit_names, f"{method} p"].to_numpy() > 0)
        rows[method] = {
            "cost": cost_of(system, printed_dispatch(method)),
            "cost, printed": cost,
            "expected shed": weights @ PRINTED_SHED_MW[method].reindex(system.unit_names, fill_value=0),
            "expected shed, printed": shed_mw,
        }
    return pd.DataFrame(rows).T


def as_dispatched(system: dynsr.System) -> dynsr.System:
    """The limits that Tables 2 to 4 behave by, where they differ from Table 1."""
    for unit in system.units:
        p_max_mw = {"Huinc1": 115, "Huinc2": 115, "Oromal": 60}.get(unit.unit, unit.p_max_mw)
        system = system.replace_unit(unit.unit, p_max_mw=p_max_mw, r_max_pct=min(unit.r_max_pct, 5))
    return system


def main() -> None:
    system = dynsr.load("peru")
    pd.set_option("display.width", 160, "display.max_columns", 20)
    print("The printed dispatches at the printed bids ($/h) and probabilities (MW); no stand-ins:")
    print(from_published_figures(system).round(3))

    print("\nTable 6: MW shed after each outage of the printed dispatches; ours rest on stand-in dynamics:")
    shed = {}
    for method in PRINTED_TOTALS:
        outages = dynsr.simulate(system, dispatch=printed_dispatch(method)).outages.set_index("outage")
        shed |= {(method, "paper"): PRINTED_SHED_MW[method], (method, "dynsr"): outages["shed_mw"]}
    table = pd.DataFrame(shed).fillna(0)
    print(table[table.any(axis=1)].round(1))

    for title, case in (
        ("Table 1's limits", system),
        ("the limits that they behave by", as_dispatched(system)),
    ):
        results = {method: dynsr.dispatch(case, method, uncertainty=False) for method in METHODS}
        print(f"\nTables 2 to 5 beside dynsr with {title}; ours rest on every stand-in:")
        ours = {
            f"{method} {short}": result.units.set_index("unit")[column]
            for method, result in results.items()
            for short, column in (("p", "p_mw"), ("r", "reserve_mw"))
        }
        prices = results["dynamic"].units.set_index("unit")
        ours |= {"energy price": prices["energy_price"], "reserve price": prices["reserve_price"]}
        sides = pd.concat({"paper": PRINTED, "dynsr": pd.DataFrame(ours)}, axis=1).swaplevel(axis=1)
        sides.loc["total"] = np.where(["price" in name for name, _ in sides], np.nan, sides.sum())
        print(sides[PRINTED.columns].round(2).to_string(na_rep=""))
        keys = ["reserve_mw", "operating_cost", "expected_shed_mw", "total_cost"]
        print(
            pd.DataFrame({name: result.summary for name, result in results.items()})
            .T[keys]
            .astype(float)
            .round(3)
        )
    print("\n".join(["", *system.notes]))


if __name__ == "__main__":
    main()
