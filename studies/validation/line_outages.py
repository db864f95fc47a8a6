"""The dispatch with line outages and no reserve, beside PyPSA's security-constrained LOPF.

The networks are generated from seeds. Needs the `peers` extra, or PYTHON_WITH_PYPSA.
"""

import json
import subprocess
import sys

import numpy as np

from studies.places import ROOT, python_with

SEEDS = range(12)


def meshed(seed: int) -> dict:
    """A ring with chords, so that no branch is a bridge. Each bus has a dear unit that can meet its load."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(6, 20))
    ends = [(bus, (bus + 1) % count) for bus in range(count)]
    ends += [rng.choice(count, 2, replace=False).tolist() for _ in range(count // 2)]
    return {
        "loads_mw": rng.uniform(20, 120, count).tolist(),
        "units": [(bus, 130.0, rng.uniform(80, 150)) for bus in range(count)]
        + [(int(rng.integers(count)), rng.uniform(150, 400), rng.uniform(10, 50)) for _ in range(count // 2)],
        "branches": [(*pair, rng.uniform(0.02, 0.2), rng.uniform(50, 160)) for pair in ends],
    }


def system_of(case: dict):
    from dynsr import Branch, Bus, System, Unit

    return System(
        tuple(Unit(f"G{k}", str(bus), "steam", *terms) for k, (bus, *terms) in enumerate(case["units"])),
        tuple(Bus(str(bus), mw) for bus, mw in enumerate(case["loads_mw"])),
        tuple(Branch(str(a), str(b), x_pu, rating_mw=mw) for a, b, x_pu, mw in case["branches"]),
    )


def with_dynsr(case: dict, line_outages: bool = True) -> float:
    import dynsr

    result = dynsr.dispatch(system_of(case), "economic", 0, line_outages=line_outages, uncertainty=False)
    return result.summary["operating_cost"]


def with_pypsa(case: dict) -> float:
    import pypsa

    network = pypsa.Network()
    for bus, mw in enumerate(case["loads_mw"]):
        network.add("Bus", str(bus))
        network.add("Load", str(bus), bus=str(bus), p_set=mw)
    for k, (bus, mw, cost) in enumerate(case["units"]):
        network.add("Generator", f"G{k}", bus=str(bus), p_nom=mw, marginal_cost=cost)
    for k, (a, b, x_pu, mw) in enumerate(case["branches"]):
        network.add("Line", f"L{k}", bus0=str(a), bus1=str(b), x=x_pu, s_nom=mw)
    network.optimize.optimize_security_constrained(solver_name="highs", log_to_console=False, threads=1)
    return float(network.objective)


def main() -> None:
    if not (python := python_with("pypsa")):
        return
    command = [python, "-m", __spec__.name, "pypsa"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    print("| Seed | Branches | Intact ($/h) | With outages | PyPSA | Difference (%) |\n|-|-|-|-|-|-|")
    for seed, theirs in zip(SEEDS, json.loads(done.stdout.splitlines()[-1]), strict=True):
        case = meshed(seed)
        intact, ours = with_dynsr(case, line_outages=False), with_dynsr(case)
        costs = f"{intact:,.2f} | {ours:,.2f} | {theirs:,.2f}"
        print(f"| {seed} | {len(case['branches'])} | {costs} | {100 * (ours / theirs - 1):+.6f} |")


if __name__ == "__main__":
    if sys.argv[1:] == ["pypsa"]:
        print(json.dumps([with_pypsa(meshed(seed)) for seed in SEEDS]))
    else:
        main()
