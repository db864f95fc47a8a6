"""The island tutorial's three answers, from the tables on its page."""

import tempfile
from contextlib import chdir

import dynsr
from studies.places import ROOT, save_figure
from tests.test_manual import examples, run_blocks, type_in_workbooks


def main():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        type_in_workbooks(page := ROOT / "docs" / "tutorials" / "island-battery.md")
        run_blocks(examples(page))
        how = {"no_shedding": True, "full_headroom": True}
        rule = dynsr.operating_rule("island.xlsx", reserve_rule="load=10,solar=50", **how)
        solar = dynsr.size("island.xlsx", "Solar", capital_per_mw=4e6, mw=[1.5, 2.5, 3.5, 4.5], **how)
        with_battery = dynsr.load("island.xlsx", overlay="battery.csv")
        costs = {"capital_per_mw": 1.2e6, "capital_per_mwh": 1.1e6}
        battery = dynsr.size(with_battery, "Battery", mw=[0, 1, 2, 3], hours=[0.5], **costs, **how)
    print(rule, solar, battery, sep="\n\n")
    save_figure("operating_rule", rule.plot(), dpi=100)
    save_figure("sizing_cost", battery.plot(), dpi=100)


if __name__ == "__main__":
    main()
