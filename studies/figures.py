"""Redraw figures/: `python -m studies.figures`, or with the names of some studies.

Those that need the public data or ANDES are passed over without it.
"""

import subprocess
import sys

from studies.places import DATA, ROOT, python_with

SELF_CONTAINED = (
    "post_outage_frequency",
    "report_picture",
    "planning_sweeps",
    "battery_size",
    "range_costs",
    "market_thesis",
    "market_complex_bids",
    "market_demand_response",
    "market_energy_weight",
    "network_thesis",
    "network_pglib",
    "network_virtual_power_player",
    "forecast_weight",
)
ON_PUBLIC_DATA = (
    "validation_andes",
    "validation",
    "validation_network",
    "forecast_backtest",
    "forecast_chain",
    "schedule_year",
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
        python = python_with("andes") if name == "validation_andes" else sys.executable
        if python and subprocess.run([python, "-m", f"studies.{name}"], cwd=ROOT).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
