"""The command that simulates outages."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import dynsr
from dynsr.cli.options import (
    HORIZON_S,
    RESULTS,
    Conventions,
    Horizon,
    LoadModel,
    Model,
    NoLosses,
    Out,
    ReactiveLoadModel,
    Source,
)
from dynsr.cli.shell import finish, working

if TYPE_CHECKING:
    from dynsr.model import Event, System

Trips = Annotated[
    list[str] | None,
    Option(
        metavar="NAME|all",
        help="The unit, contingency, link or branch that trips; repeatable. Default: all, one by one.",
    ),
]
EventTexts = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT",
        help="One event of a single run; repeat it. As in G1@5, 300MW@2, "
        '"50 MW of load", "70% of Solar over 30 s", "G1 below 49.2 Hz for 0.5 s", "branch 2-4@1".',
    ),
]
EventsFile = Annotated[
    Path | None,
    Option(
        metavar="TABLE",
        help="Events as rows, with the columns of contingencies.csv, and time_s and branch.",
    ),
]
Trace = Annotated[Path | None, Option(metavar="CSV", help="A measured frequency to draw over the result.")]
Start = Annotated[
    str | None,
    Option(metavar="TIME", help="The timestamp, or the second, of that trace at which the run starts."),
]
DispatchFile = Annotated[
    Path | None,
    Option(
        metavar="CSV", help="A dispatch.csv to start from. Default: p_mw and reserve_mw of the units table."
    ),
]
Integrator = Annotated[
    str, Option(metavar="kernel|reference", help="The compiled kernel, or SciPy's solve_ivp.")
]


def simulate(
    source: Source,
    trip: Trips = None,
    event: EventTexts = None,
    events: EventsFile = None,
    measured: Trace = None,
    start: Start = None,
    dispatch: DispatchFile = None,
    horizon: Horizon = HORIZON_S,
    no_losses: NoLosses = False,
    integrator: Integrator = "kernel",
    model: Model = "uniform",
    load_model: LoadModel = None,
    reactive_load_model: ReactiveLoadModel = None,
    conventions: Conventions = None,
    rocof_window: Annotated[
        float | None, Option(metavar="S", help="Report RoCoF as the steepest mean over this time.")
    ] = None,
    out: Out = RESULTS / "simulate",
) -> None:
    """What the frequency does when a unit trips, or after several events."""
    from dynsr.formats.measured import read_measured
    from dynsr.model import Fault, InputError
    from dynsr.report import answers, tables, terminal, writing
    from dynsr.report.limits import dangers_answer
    from dynsr.report.simulation import areas, network

    if start is not None and measured is None:
        raise InputError(Fault("it belongs to a measured trace", "Give --measured too", subject="--start"))
    with working(out):
        system = source.load()
        happenings, notes = _events(system, event, events)
        result = dynsr.simulate(
            system,
            trip=trip[0] if trip and len(trip) == 1 else trip or None,
            dispatch=dispatch,
            horizon_s=horizon,
            integrator=integrator,
            events=happenings or None,
            losses=not no_losses,
            model=model,
            load_model=load_model,
            reactive_load_model=reactive_load_model,
            conventions=conventions,
            rocof_window_s=rocof_window,
        )
        trace = None if measured is None else read_measured(measured, system.nominal_hz, horizon, start)
        told = map(dynsr.Note.of, (*notes, *(trace.notes if trace else ())))
        result = replace(result, notes=(*told, *result.notes))
        writing.write_simulation(result, out, trace)
    terminal.say(
        answers.simulation_answer(result.outages, result.system, rocof_window) + dangers_answer(result.notes)
    )
    terminal.show_table(tables.outages_table(result.outages, result.system), "outages.csv")
    if result.areas is not None:
        terminal.show_table(areas.areas_table(result.areas, result.outages, result.system), "areas.csv")
    if model == "network":
        terminal.say("", network.local_answer(result.outages))
        terminal.show_table(network.local_table(result.outages, result.system), "outages.csv")
    if trace:
        terminal.say("", answers.measured_answer(result, trace))
    finish(result.notes, out)


def _events(system: "System", texts: list[str] | None, table: Path | None) -> tuple[list["Event"], list[str]]:
    """The events, and notes that say how they were understood."""
    from dynsr.formats.events import parse_events, read_events
    from dynsr.model.notes import assumption
    from dynsr.report.simulation.outages import in_words

    events, notes = ([], []) if table is None else read_events(table, system)
    events += parse_events(texts or (), system)
    told = (in_words(str(e), system) + (f" for {e.delay_s:g} s" if e.delay_s else "") for e in events)
    return events, [assumption("events", "The events are: {names}.", told), *notes] if events else []
