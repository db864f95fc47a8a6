"""`verified` with the network model, beside the same without."""

import time

import dynsr
from studies.cases.network_dispatch import case
from studies.places import DATA


def verified_s(system: dynsr.System, model: str) -> float:
    began_s = time.process_time()
    dynsr.dispatch(system, "verified", model=model, cache=False)
    return time.process_time() - began_s


def measure() -> list[dict]:
    if not DATA.is_dir():
        return []
    system = case("wecc179")
    dynsr.dispatch(system, "economic", 0)  # loads the solver and the kernels
    dynsr.simulate(system, system.unit_names[0], horizon_s=1, model="network")
    uniform_s, network_s = verified_s(system, "uniform"), verified_s(system, "network")
    work, beside = (
        f"`verified` on the network, WECC 179: {network_s:.0f} s",
        f"uniform: {uniform_s:.0f} s (time)",
    )
    return [{"work": work, "beside": beside, "ratio": network_s / uniform_s, "goal": "5 or less"}]
