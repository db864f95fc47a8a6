"""The command that fits a grid to its recorded events."""

from pathlib import Path
from typing import Annotated

from typer import Option

import dynsr
from dynsr.cli.operating import held_in
from dynsr.cli.options import HORIZON_S, RESULTS, MaxRocof, MinNadir, NoLosses, NoShedding, Out, Source
from dynsr.cli.shell import finish, working

Recordings = Annotated[
    Path,
    Option(
        metavar="TABLE",
        help="A row an event: recording, start, event; optionally dispatch, time, inertia_mws, demand_mw.",
    ),
]
Parameters = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Also fit this, as in tgov1.T3, G1.R or PFR.ramp_s; repeat it."),
]
Fixed = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Keep inertia, load_damping or delivery as stated; repeat it."),
]
Hold = Annotated[
    list[str] | None, Option(metavar="NAME=MW", help="On totals: a product held, where a row has no NAME_mw.")
]


def fit(
    source: Source,
    recordings: Recordings,
    parameter: Parameters = None,
    fixed: Fixed = None,
    horizon: Annotated[float, Option(metavar="S", help="Seconds to fit after each onset.")] = HORIZON_S,
    search: Annotated[
        float, Option(metavar="S", help="How far from each start to look for the onset.")
    ] = 60.0,
    no_losses: NoLosses = False,
    hold: Hold = None,
    nominal_hz: Annotated[float | None, Option(metavar="HZ", help="On totals: 50 or 60.")] = None,
    load_damping: Annotated[
        float | None, Option(metavar="D", help="On totals: % of load per % of frequency. Default: 1.")
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME|none", help="The dispatch that shows the change in reserve and cost.")
    ] = "dynamic",
    min_nadir: MinNadir = None,
    max_rocof: MaxRocof = None,
    no_shedding: NoShedding = False,
    no_cache: Annotated[bool, Option("--no-cache", help="Do not use stored curves.")] = False,
    out: Out = RESULTS / "fit",
) -> None:
    """Inertia, load damping and response from recorded events. SYSTEM may be products.csv, for totals."""
    from dynsr.fitting.scenes import is_totals
    from dynsr.model import Fault, InputError
    from dynsr.report import terminal
    from dynsr.report.fit import events_table, fit_answer, parameters_table, write_fit

    totals = is_totals(source.system)
    if totals and source != Source(source.system):
        raise InputError(
            Fault("the options of a system do not apply to totals", "Leave them out", source.system)
        )
    held = held_in(hold or [])
    if several := [name for name, mw in held.items() if len(mw) != 1]:
        raise InputError(
            Fault("a fit takes one amount", "Write it as PFR=1200", subject="--hold", value=several[0])
        )
    with working(out):
        result = dynsr.fit(
            source.system if totals else source.load(),
            recordings,
            parameter or (),
            fixed=fixed or (),
            horizon_s=horizon,
            search_s=search,
            losses=not no_losses,
            hold={name: mw for name, (mw,) in held.items()} or None,
            nominal_hz=nominal_hz,
            load_damping=load_damping,
            method=None if method == "none" else method,
            min_nadir_hz=min_nadir,
            max_rocof_hz_s=max_rocof,
            no_shedding=no_shedding,
            cache=not no_cache,
        )
        write_fit(result, out)
    terminal.say(*fit_answer(result))
    terminal.show_table(parameters_table(result), "fit.csv")
    terminal.show_table(events_table(result), "events.csv")
    if source.overlay:
        terminal.say(
            "", f"The new overlay goes on top of {source.overlay}: join them with `dynsr convert` first."
        )
    finish(result.notes, out)
