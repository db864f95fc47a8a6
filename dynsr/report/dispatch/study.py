"""The figures and the page of a study."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

import pandas as pd
from matplotlib.figure import Figure

from dynsr.dispatching.registry import METHODS
from dynsr.dispatching.results import Comparison
from dynsr.model import Note
from dynsr.planning.results import Study
from dynsr.report import answers, tables
from dynsr.report.dispatch import curves, risk, scenarios
from dynsr.report.dispatch import figures as allocation
from dynsr.report.dispatch.explorer import explorer
from dynsr.report.key_figures import dispatch_figures
from dynsr.report.limits import limits_answer
from dynsr.report.notes import merged
from dynsr.report.page import render
from dynsr.report.provenance import python_call
from dynsr.report.simulation import figures as frequency
from dynsr.report.tables import Table
from dynsr.report.terms import method_terms
from dynsr.simulation.options import Options

DEEPEST = ("method", *tables.OUTAGE_COLUMNS, "worst_corner_nadir_hz")
EXTREMES = (
    "method",
    "worst_rocof_hz_s",
    "worst_rocof_outage",
    "worst_settled_hz",
    "worst_settled_outage",
    "worst_corner_nadir_hz",
    "worst_corner_outage",
)
SYSTEM_WIDE = ("method", "collapses", "inertia_mws", "losses_mw")
MOST_BINDING = 8
BOTH_MODELS = (
    "outage",
    "loss_mw",
    "uniform_nadir_hz",
    "nadir_hz",
    "local_nadir_hz",
    "uniform_shed_mw",
    "shed_mw",
    "instability",
)
SCARCITY = ("unit", "type", "p_mw", "inertia_mws", "inertia_price", "size_price")
SETTLEMENT = ("unit", "cost", "energy_revenue", "reserve_revenue", "lost_opportunity", "make_whole", "profit")
BUS_PRICES = ("bus", "load_mw", "price", "price_energy", "price_losses", "price_congestion", "load_price")
BRANCHES = ("from_bus", "to_bus", "flow_mw", "rating_mw", "congestion_price")


def study_figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file's stem, drawn one at a time."""
    comparison = study.comparison
    best = comparison.dispatches[comparison.recommended]
    if changes := scenarios.changes_figure(comparison):
        yield "changes", changes
    yield "frontier", risk.frontier_figure(study.requirement.frontier)
    risks = {method: dispatch.risk for method, dispatch in comparison.dispatches.items()}
    yield "risk", risk.risk_figure(study.system, risks, best.outages)
    yield "methods", allocation.comparison_figure(comparison)
    if study.worst_outage:
        yield "frequency-by-method", frequency.methods_figure(study.system, study.worst_outage, best.summary)
    if len(study.all_outages.outages):
        yield "frequency-by-outage", frequency.frequency_figure(study.all_outages, limits=best.summary)
    for method, simulation in study.worst_outage.items():
        yield f"power-{method}", frequency.power_figure(simulation, method)
    yield "shed-curve", curves.shed_figure(study.requirement)
    yield "cost-curve", curves.cost_figure(study.requirement, best)
    yield "allocation", allocation.reserve_figure(comparison.dispatches)
    yield "factors", allocation.factors_figure(study.factors)
    yield "prices", allocation.price_figure(best)


def study_page(study: Study, images: Mapping[str, bytes]) -> str:
    comparison, frontier = study.comparison, study.requirement.frontier
    best, methods = comparison.dispatches[comparison.recommended], comparison.table["method"].tolist()
    # These stand with the methods, so that those at the top all bear on the recommendation.
    of_others = [note for note in map(Note.of, study.notes) if note.aside and note.severity == "warning"]
    return render(
        "study.html",
        [note for note in study.notes if note not in of_others],
        inputs=[study.system, *(one.system for one in study.scenarios.values())],
        call=_call(study),
        terms=method_terms(methods),
        system=study.system,
        recommended=comparison.recommended,
        decision=answers.decision(best, frontier),
        figures=dispatch_figures(best),
        explorer=explorer(study),
        meanings={method: METHODS[method].meaning for method in methods},
        answer=answers.dispatch_answer(best),
        ranking=answers.ranking(comparison),
        other_warnings=merged(of_others),
        network=answers.network_answer(best, study.uniform),
        shortcomings={row.method: row.status for row in comparison.table.itertuples() if row.status != "ok"},
        limited=bool(limits_answer(best.summary)),
        fit=answers.fit_answer(study.requirement),
        settings=answers.system_settings(study.system),
        scenarios=scenarios.sections(comparison),
        tables=_tables(study),
        images=images,
    )


def _call(study: Study) -> str:
    defaults = {"requirement": None, **asdict(Options())}
    given = {k: v for k, v in study.options.items() if v != defaults[k]}
    return python_call(
        "study", "system", **given, **({"scenario": [*study.scenarios]} if study.scenarios else {})
    )


def _deepest_outages(comparison: Comparison) -> Table:
    rows = [
        {"method": method, **answers.deepest(credible)}
        for method, dispatch in comparison.dispatches.items()
        if len(credible := dispatch.outages[dispatch.outages["credible"]])
    ]
    table = pd.DataFrame(rows, columns=[*DEEPEST, "collapsed", "worst_corner_collapsed"])
    table["collapse"] = [
        "as stated" if row.collapsed else "at the worst corner" if row.worst_corner_collapsed else "no"
        for row in table.itertuples()
    ]
    return Table.of(table, [*DEEPEST, "collapse"] if (table["collapse"] != "no").any() else DEEPEST)


def _tables(study: Study) -> dict[str, Table]:
    best = study.comparison.dispatches[study.comparison.recommended]
    congested = best.branches[best.branches["congestion_price"].abs() > 1e-6]
    running = best.units[(best.units["inertia_mws"] > 0) | (best.units["p_mw"] > 0)]
    answered = study.comparison.table[study.comparison.table["method"].isin(study.comparison.dispatches)]
    on_network = {}
    if best.overloads is not None:
        deepest = best.outages[best.outages["credible"]].nsmallest(MOST_BINDING, "nadir_hz")
        on_network["models"] = Table.of(deepest, BOTH_MODELS)
        on_network["overloads"] = Table.of(best.overloads, ["outage", "branch", "flow_mw", "rating_mw"])
    return on_network | {
        "methods": tables.methods_table(study.comparison.table),
        "scenarios": scenarios.scenarios_table(study.comparison),
        "frontier": tables.frontier_table(study.requirement.frontier),
        "risk": Table.of(best.risk[best.risk["per_year"] > 0], ["frequency_hz", "per_year"]),
        "deepest": _deepest_outages(study.comparison),
        "extremes": Table.of(answered, EXTREMES),
        "system_wide": Table.of(answered, SYSTEM_WIDE),
        "scarcity": Table.of(running.sort_values(["size_price", "p_mw"], ascending=False), SCARCITY),
        "outages": tables.outages_table(
            best.outages, study.system, "probability", "sheds_per_year", "worst_corner_nadir_hz"
        ),
        "curve": tables.curve_table(study.requirement.curve),
        "units": tables.units_table(best.units, "type", "bus"),
        "factors": tables.factors_table(study.factors.units),
        "buses": Table.of(best.buses, BUS_PRICES),
        "congested": Table.of(congested, BRANCHES),
        "settlement": Table.of(tables.by_reserve(best.units), SETTLEMENT),
    }
