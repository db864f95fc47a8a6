"""Networks run through both dynsr and the program that they belong to. Needs the `peers` extra.

python -m studies.validation.import_agreement [SEEDS]

A figure agrees within 0.01 %, differs for a cause that one of the import's notes names, or is unexplained.
"""

import copy
import inspect
import logging
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dynsr
from studies.validation.random_networks import pandapower_network, pypsa_network

TOLERANCE = 1e-4
LEAST_OUTPUT_COST = 0.11
"""A unit that must run gives 1 kW at least, where pandapower's gives none. No price is above $110/MWh."""
MOST_BUSES_FOR_COST = 1400
AGREES, UNEXPLAINED, PEER_FAILS = "agrees", "unexplained", "no answer from the peer"
CAUSES = {
    "load": "islands_left_out voltage_dependent_load",
    "operating point": "islands_left_out output_moved outputs_beyond_limits slack_lossless "
    "voltage_dependent_load tables_not_read impedance_direction",
    "cost": "islands_left_out controllable_load asymmetric no_load_losses store_refilled "
    "reservoir_budget cost_not_convex no_upper_limit",
}
"""The codes of the notes that can explain a difference in each figure."""


class Finding(NamedTuple):
    figure: str
    verdict: str
    """AGREES, UNEXPLAINED, PEER_FAILS or the code of a note."""
    difference: float = 0.0


def judged(figure: str, system: Any, ours: Any, theirs: Any, scale: float | None = None) -> Finding:
    difference = float(np.max(np.abs(np.subtract(ours, theirs))) / (scale or max(abs(theirs), 1e-9)))
    codes = {note.code for note in system.notes}
    causes = (code for code in CAUSES[figure.partition(",")[0]].split() if code in codes)
    return Finding(figure, AGREES if difference <= TOLERANCE else next(causes, UNEXPLAINED), difference)


def _lossless_cost(system: Any) -> float:
    options = {"requirement": 0, "losses": False, "horizon_s": 1}
    try:
        if system.series is None:
            return dynsr.dispatch(system, "economic", min_power="exact", **options).summary["operating_cost"]
        return dynsr.schedule(system, method="economic", mip_gap=1e-6, **options).summary["operating_cost"]
    except dynsr.InfeasibleError:
        return np.inf


def pandapower_cost(optimum: Any) -> Finding:
    """Iron losses and asymmetric loads explain a difference only if it goes once they are taken out."""
    import pandapower as pp

    system = dynsr.load(optimum)
    finding = judged("cost", system, _lossless_cost(system), optimum.res_cost)
    if finding.verdict not in ("no_load_losses", "asymmetric"):
        return finding
    net = copy.deepcopy(optimum)
    net.trafo["pfe_kw"] = net.trafo3w["pfe_kw"] = net.line["g_us_per_km"] = 0.0
    net.asymmetric_load["in_service"] = net.asymmetric_sgen["in_service"] = False
    pp.rundcopp(net)
    is_gone = (
        abs(_lossless_cost(dynsr.load(net)) - net.res_cost)
        <= TOLERANCE * abs(net.res_cost) + LEAST_OUTPUT_COST
    )
    return finding if is_gone else finding._replace(verdict=UNEXPLAINED)


def pandapower_findings(net: Any, folder: Path) -> Iterator[Finding]:
    import pandapower as pp

    def solved(run: Callable[..., None], **options: Any) -> Any:
        try:
            run(own := copy.deepcopy(net), **options)
        except Exception:  # pandapower has many errors for a network that it cannot solve.
            return None
        return own

    def outputs(figure: str, system: Any, result: Any) -> Finding:
        theirs = [
            result[f"res_{table}"].p_mw[int(index)] * (-1 if table == "storage" else 1)
            for table, index in map(str.split, system.unit_names)
        ]
        return judged(figure, system, system.column("p_mw", 0.0), theirs, system.load_mw)

    pp.reset_results(net)
    net.converged = net.OPF_converged = False
    pp.to_json(net, str(folder / "net.json"))
    system = dynsr.load(folder / "net.json")
    if flow := solved(pp.runpp, numba=False, max_iteration=30):
        wards = sum(flow[table].ps_mw[flow[table].in_service].sum() for table in ("ward", "xward"))
        load_mw = (
            sum(flow[f"res_{table}"].p_mw.sum() for table in ("load", "motor", "asymmetric_load")) + wards
        )
        yield judged("load", system, sum(bus.load_mw for bus in system.buses), load_mw)
        yield outputs("operating point, solved by dynsr", system, flow)
        yield outputs("operating point, stored", dynsr.load(flow), flow)
    else:
        yield Finding("load", PEER_FAILS)
    if (len(net.poly_cost) or len(net.pwl_cost)) and len(net.bus) <= MOST_BUSES_FOR_COST:
        net.user_pf_options = {}
        if optimum := solved(pp.rundcopp):
            system = dynsr.load(optimum)
            yield pandapower_cost(optimum)
            yield outputs("operating point, stored", system, optimum)
        else:
            yield Finding("cost", PEER_FAILS)


def pypsa_findings(n: Any, folder: Path) -> Iterator[Finding]:
    def outputs(figure: str, system: Any, solved: Any) -> Finding:
        results = {**solved.generators_t.p.loc[peak], **solved.storage_units_t.p.loc[peak]}
        theirs = [
            results[name] if name in results else -solved.links_t.p1.at[peak, name]
            for name in system.unit_names
        ]
        return judged(figure, system, system.column("p_mw", 0.0), theirs, system.load_mw)

    if (
        n.optimize(log_to_console=False, include_objective_constant=False, solver_options={"mip_rel_gap": 0})[
            0
        ]
        != "ok"
    ):
        yield Finding("cost", PEER_FAILS)
        return
    n.model.solver_model = None
    n.export_to_csv_folder(folder / "net")
    system = dynsr.load(folder / "net")
    load_mw = n.loads_t.p.loc[:, n.loads.active].sum(axis=1)
    peak = load_mw.idxmax()
    yield judged("load", system, system.load_mw, load_mw.max())
    yield outputs("operating point, stored", system, n)
    investment = (n.generators.capital_cost * n.generators.p_nom_opt).sum()
    yield judged("cost", system, _lossless_cost(system), n.objective - investment)

    # The same outputs as set points, so that each program finds the slack's by its own power flow.
    if "fuel" not in n.buses.index:
        n.optimize.fix_optimal_capacities()
        n.optimize.fix_optimal_dispatch()
        flow = n.copy()
        for component in (n.generators_t, n.storage_units_t, n.links_t):
            for result in {"p", "p0"} & {*component}:
                component[result] = component[result].iloc[:, :0]
        if flow.pf().converged.all(axis=None):
            yield outputs("operating point, solved by dynsr", dynsr.load(n), flow)


def pandapower_examples() -> Iterator[tuple[str, Any]]:
    """Every network of pandapower.networks that needs no argument and has a load."""
    import pandapower as pp
    import pandapower.networks

    for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction):
        needs = [
            p
            for p in inspect.signature(make).parameters.values()
            if p.default is p.empty and p.kind != p.VAR_KEYWORD
        ]
        if make.__module__.startswith("pandapower.networks") and not needs:
            net = make()
            if isinstance(net, pp.pandapowerNet) and (net.load.p_mw.any() or len(net.asymmetric_load)):
                yield name, net


def main(seeds: int = 60) -> None:
    import random

    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    random.seed(0)  # pandapower's Kerber networks draw from it
    families = {
        "pandapower, random": (pandapower_findings, ((s, pandapower_network(s)) for s in range(seeds))),
        "PyPSA, random": (pypsa_findings, ((s, pypsa_network(s)) for s in range(seeds))),
        "pandapower's examples": (pandapower_findings, pandapower_examples()),
    }
    for family, (findings_of, networks) in families.items():
        verdicts: dict[str, Counter[str]] = {}
        for name, network in networks:
            with tempfile.TemporaryDirectory() as folder:
                for figure, verdict, difference in findings_of(network, Path(folder)):
                    verdicts.setdefault(figure, Counter())[verdict] += 1
                    if verdict != AGREES:
                        print(
                            f"{family} {name}, {figure}: {verdict}, {100 * difference:.3g} %", file=sys.stderr
                        )
        for figure, counts in verdicts.items():
            print(f"| {family} | {figure} | {counts.total()} | {dict(counts.most_common())} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
