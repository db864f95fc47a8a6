"""The thesis' five scenarios for a virtual power player on 33 buses. Its resources are stand-ins."""

import pandas as pd

import dynsr
from studies.places import save_figure


def row(result):
    summary, by_kind = result.summary, result.statements.groupby("kind")[["sold_mwh", "reserve_mwh"]].sum()
    return {
        **{name: summary[name] for name in ("bid_cost", "penalty", "shortfall_mwh", "losses_mwh")},
        "gap_pct": 100 * summary["gap"],
        "supplier_mwh": by_kind["sold_mwh"]["supplier"],
        "response_mwh": by_kind["sold_mwh"]["demand_response"],
        "response_reserve": by_kind["reserve_mwh"]["demand_response"],
        "storage_reserve": by_kind["reserve_mwh"]["storage"],
        "loading_pct": summary["highest_loading_pct"],
        "lowest_pu": result.buses.query("state != 'reg_down'")["v_pu"].min(),
    }


def main():
    runs = [(1, {}), (1, {"staged": True}), *((number, {"deliverable": True}) for number in range(1, 6))]
    results = {
        (number, next(iter(rules), "energy alone")): dynsr.market(
            f"thesis-33-bus-{number}", network="ac", **rules
        )
        for number, rules in runs
    }
    print(pd.DataFrame({key: row(result) for key, result in results.items()}).T.round(3).to_string())
    save_figure("network_33_bus", results[4, "deliverable"].plot())


if __name__ == "__main__":
    main()
