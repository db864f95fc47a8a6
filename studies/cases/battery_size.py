"""The tutorial's battery, found by the search and by a schedule of every size."""

import tempfile

import dynsr
from dynsr.report.sizing.figures import online_figure
from studies.places import save_figure

QUESTION = {"unit": "Battery", "cost_per_mw_year": 70_000, "cost_per_mwh_year": 35_000, "no_shedding": True}


def main():
    with tempfile.TemporaryDirectory() as store:
        found = dynsr.size("diesels", store=store, **QUESTION)
        every = dynsr.size("diesels", mw=[0, 2, 3, 3.5, 4, 4.5, 5], store=store, **QUESTION)
    print(found, found.table.to_string(), sep="\n", flush=True)
    print(f"Of {len(every.table)} sizes:", every.table.nsmallest(5, "total_cost").to_string(), sep="\n")
    save_figure("sizing_cost", found.plot(), dpi=100)
    save_figure("sizing_generators", online_figure(found), dpi=100)


if __name__ == "__main__":
    main()
