"""Soares's four and seven buses: DC and AC beside the printed results, and three ways to carry reserve."""

from dataclasses import replace

import pandas as pd

import dynsr
from dynsr.report.market.network_figures import draw_loading
from dynsr.report.style import add_legend, dress, new_figure
from studies.places import save_figure

PRINTED = {  # Tables 4.12 to 4.16: the reference's energy; the thesis' AC energy, and its prices
    "base": ("60 / 85 / 5", "58.7 / 79.9 / 11.9", "10 / 32.9 / 41.4"),
    "G1 out": ("0 / 115 / 35", "0 / 109.7 / 40.8", "39.3 / 35 / 43.6"),
    "G2 out": ("60 / 0 / 90", "57.8 / 0 / 92.7", "10 / 40.7 / 40.8"),
    "1-4 out": ("0 / 105 / 25", "20 / 99.7 / 30.8", "10 / 35 / 43.6"),
    "opposite": ("10 / 110 / 30", "10.7 / 104.3 / 35", "73.8 / 35 / 43.6"),
}
WAYS = {"all_called": "Plain joint", "staged": "Staged", "deliverable": "Deliverable"}


def contexts(name):
    market = dynsr.load_market(name)
    yield "base", market
    for unit in ("G1", "G2"):
        yield f"{unit} out", market.replace(offers=tuple(o for o in market.offers if o.player != unit))
    yield "1-4 out", market.replace(branches=market.branches[1:])
    offers = tuple(
        replace(o, price=80) if (o.player, o.service) == ("G1", "energy") else o for o in market.offers
    )
    branches = (replace(market.branches[0], rating_mw=10), *market.branches[1:])
    yield "opposite", market.replace(offers=offers, branches=branches)


def three(values):
    return " / ".join(f"{round(value, 1) + 0.0:g}" for value in values)


def awarded(result, service):
    mw = result.awards[result.awards["service"] == service].set_index("player")["mw"]
    return three(mw.reindex(["G1", "G2", "G3"], fill_value=0))


def four_buses():
    rows = {}
    with_listed_impedances = dict(contexts("thesis-4-bus"))
    for name, equal in contexts("thesis-4-bus-reference"):
        listed = with_listed_impedances[name]
        dc, ac = dynsr.market(equal, network="dc"), dynsr.market(listed, network="ac")
        rows[name] = {
            "DC energy": awarded(dc, "energy"),
            "reference": PRINTED[name][0],
            "DC spin": awarded(dc, "spin"),
            "AC energy": awarded(ac, "energy"),
            "thesis": PRINTED[name][1],
            "AC spin": awarded(ac, "spin"),
            "AC losses": round(ac.summary["losses_mwh"], 2),
            "AC prices": three(ac.nodal_prices["price"][:3]),
            "thesis prices": PRINTED[name][2],
        }
    return pd.DataFrame(rows).T


def ways_table(results):
    rows = {}
    for key, result in results.items():
        over = result.flows.query("loading_pct > 100.001 and state == 'energy'")["branch"]
        rows[key] = {
            name: round(result.summary[name], 2)
            for name in ("bid_cost", "shortfall_mwh", "highest_loading_pct")
        }
        rows[key] |= {"energy": awarded(result, "energy"), "overloaded on energy alone": ", ".join(over)}
    return pd.DataFrame(rows).T


def main():
    print(f"Four buses: MW and prices for G1 / G2 / G3\n{four_buses().to_string()}")
    results = {
        (name, network, way): dynsr.market(name, network=network, **{way: True})
        for name in ("thesis-7-bus", "thesis-7-bus-lossy", "thesis-4-bus")
        for network in ("dc", "ac")
        for way in WAYS
    }
    print(f"\nThree ways to carry reserve\n{ways_table(results).to_string()}")

    figure = new_figure("Seven buses: loading as each reserve is called (AC)", 4.8)
    for axes, (way, title) in zip(figure.subplots(1, 3, sharex=True), WAYS.items(), strict=True):
        flows = results["thesis-7-bus", "ac", way].flows.query("state != 'reg_down'")
        draw_loading(dress(axes, "Loading (%)", "", title), flows)
    figure.axes[0].set_xlim(0, 150)
    add_legend(figure)
    save_figure("network_7_bus", figure)
    tracing = dynsr.trace(results["thesis-7-bus", "ac", "staged"])
    save_figure("network_tracing", tracing.plot())


if __name__ == "__main__":
    main()
