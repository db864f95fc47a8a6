"""Redraw figures/: `python -m studies.figures`, or with the names of some studies.

Those that need the public data or ANDES are passed over without it.
"""

import subprocess
import sys

from studies.places import DATA, ROOT, python_with

SELF_CONTAINED = (
    "cases.post_outage_frequency",
    "cases.report_picture",
    "cases.planning_sweeps",
    "cases.island_tutorial",
    "cases.range_costs",
    "cases.market_thesis",
    "cases.market_complex_bids",
    "cases.market_demand_response",
    "cases.market_energy_weight",
    "cases.network_thesis",
    "validation.network_pglib",
    "cases.network_virtual_power_player",
    "cases.forecast_weight",
)
ON_PUBLIC_DATA = (
    "validation.andes_trips",
    "validation.uniform",
    "validation.network",
    "cases.forecast_backtest",
    "cases.forecast_chain",
)


def main(names: list[str]) -> None:
    known, failed = [*SELF_CONTAINED, *ON_PUBLIC_DATA], []
    if unknown := set(names) - set(known):
        sys.exit(f"No figure comes from {', '.join(sorted(unknown))}. Use {', '.join(known)}.")
    for name in names or known:
        print(f"\n{name}", flush=True)
        if name in ON_PUBLIC_DATA and not DATA.is_dir():
            print("It is passed over: set DYNSR_DATA to the folder of public data.")
            continue
        python = python_with("andes") if name == "validation.andes_trips" else sys.executable
        if python and subprocess.run([python, "-m", f"studies.{name}"], cwd=ROOT).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
