"""Soares' thesis: its settlements, cascading against none, and joint against sequential clearing."""

import pandas as pd

import dynsr
from dynsr.formats.market_loading import built_in_markets
from dynsr.report.style import COLOURS, add_legend, dress, name_rows, new_figure
from studies.places import save_figure

PRINTED = (
    ("thesis-reserves", "table-4.2", False, 4315, 0),
    ("thesis-shortfall", "table-4.3", False, 6450, 7300),
    ("thesis-reserves", "table-4.4", True, 3630, 0),
    ("thesis-joint", "table-4.8", True, 14813.6, 0),
)


def settlements():
    for name, table, cascade, cost, penalty in PRINTED:
        awards = built_in_markets()[name] / f"published/{table}.csv"
        summary = dynsr.settle_market(name, awards, cascade=cascade, own_prices=True).summary
        yield table, cost, summary["requirement_cost"], penalty, summary["penalty"]


def payments(name):
    """At the last accepted offers, by variant and objective."""
    rules = {
        "bid-cost": {},
        "payment": {"objective": "payment"},
        "bid-cost, own prices": {"own_prices": True},
    }
    tables = {key: dynsr.compare_markets(name, pricing="last-accepted", **own) for key, own in rules.items()}
    return pd.DataFrame({goal: table.set_index("variant")["payment"] for goal, table in tables.items()})


def main():
    columns = ["awards", "printed cost", "cost", "printed penalty", "penalty"]
    print(pd.DataFrame(settlements(), columns=columns).to_string(index=False))
    tables = {name: payments(name) for name in ("thesis-reserves", "thesis-joint")}
    for name, table in tables.items():
        print(f"\nPayment in {name}, by objective (quantities read back from the results)\n{table}")

    joint = tables["thesis-joint"]
    figure = new_figure("Joint against sequential clearing (thesis-joint)", 3.4)
    axes = dress(figure.add_subplot(), "Payment at the last accepted offers ($)")
    for index, goal in enumerate(("bid-cost", "payment")):
        places = [row + 0.2 * (index - 0.5) for row in range(len(joint))]
        axes.plot(
            joint[goal], places, "oD"[index], color=COLOURS[index], label=f"Least {goal.replace('-', ' ')}"
        )
    name_rows(axes, joint.index.tolist())
    add_legend(figure)
    save_figure("market_joint_sequential", figure)
    merit_order = dynsr.market("thesis-joint", cascade=True).plot_merit_order()
    save_figure("market_merit_order", merit_order)


if __name__ == "__main__":
    main()
