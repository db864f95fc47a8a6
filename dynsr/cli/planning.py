"""The commands that answer planning questions."""

import re
from dataclasses import asdict, dataclass
from typing import Annotated

from typer import Argument, Option

import dynsr
from dynsr.cli.options import RESULTS, DispatchFlags, MaxNodes, Method, MipGap, Out, RequirementMw, Source
from dynsr.cli.schedule import SAVED_DAYS
from dynsr.cli.shell import finish, working

Over = Annotated[
    str,
    Option(
        metavar="demand|voll|inertia|battery",
        help="What changes: demand (MW), the value of lost load ($/MWh), inertia (%) or battery size (MW).",
    ),
]
Values = Annotated[
    list[str] | None,
    Option(metavar="X Y ...", help="The values, with spaces or commas. Default: about six near its own."),
]
# An option takes one word, so the later ones of `--values 1 2 3` arrive as arguments.
MoreValues = Annotated[list[str] | None, Argument(hidden=True, metavar="Y")]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes. Default: one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
TypicalDays = Annotated[int, Option(metavar="N", help="So many days stand for a longer series.")]


def sweep(
    source: Source,
    over: Over,
    settings: DispatchFlags,
    values: Values = None,
    more_values: MoreValues = None,
    method: Method = "verified",
    requirement: RequirementMw = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = RESULTS / "sweep",
) -> None:
    """The best reserve and its cost against demand, lost load, inertia or battery size."""
    from dynsr.report import terminal
    from dynsr.report.dispatch import sweeps

    options = {"requirement": requirement, "workers": workers, "scheduler": scheduler, **settings.keywords()}
    with working(out):
        numbers = numbers_in([*(values or ()), *(more_values or ())]) if values or more_values else None
        result = dynsr.sweep(source.load(), over, numbers, method, **options)
        sweeps.write_sweep(result, out)
    terminal.say(sweeps.sweep_answer(result))
    terminal.show_table(sweeps.sweep_table(result), "sweep.csv", limit=30)
    finish(result.notes, out)


@dataclass(frozen=True)
class Costs:
    """What a size costs."""

    capital_per_mw: Annotated[
        float | None, Option(metavar="COST", help="The price of a MW; for a condenser, of an MVA.")
    ] = None
    capital_per_mwh: Annotated[float | None, Option(metavar="COST", help="That of a battery's MWh.")] = None
    life_years: Annotated[
        float | None, Option(metavar="N", help="Default: battery 15, wind and solar 25, condenser 30.")
    ] = None
    discount_pct: Annotated[float | None, Option(metavar="PCT", help="The real rate. Default: 8.")] = None
    cost_per_mw_year: Annotated[
        float | None, Option(metavar="A", help="The yearly cost of a MW, in place of its price.")
    ] = None
    cost_per_mwh_year: Annotated[float | None, Option(metavar="B", help="Likewise for a MWh.")] = None
    today_mw: Annotated[
        float | None,
        Option(metavar="MW", help="What is built. Default: wind or sun as in the tables, and otherwise 0."),
    ] = None


def size(
    source: Source,
    unit: Annotated[str, Option(metavar="NAME", help="The battery, condenser, solar or wind plant.")],
    costs: Costs,
    settings: DispatchFlags,
    mw: Annotated[
        list[str] | None, Option(metavar="X,Y,...", help="Run each of these sizes, in place of a search.")
    ] = None,
    hours: Annotated[
        list[str] | None,
        Option(metavar="X,Y,...", help="A battery's durations at full power. Default: 0.25,0.5,1,2,4."),
    ] = None,
    typical_days: TypicalDays = 8,
    method: Method = "dynamic",
    requirement: RequirementMw = None,
    mip_gap: MipGap = None,
    max_nodes: MaxNodes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = RESULTS / "size",
) -> None:
    """The size of a plant that costs least, and its payback. Run it again to resume."""
    from dynsr.report import terminal
    from dynsr.report.sizing import answers

    with working(out):
        result = dynsr.size(
            source.load(),
            unit,
            **asdict(costs),
            mw=numbers_in(mw, "mw") if mw else None,
            hours=numbers_in(hours, "hours") if hours else None,
            typical_days=typical_days,
            method=method,
            requirement=requirement,
            mip_gap=mip_gap,
            max_nodes=max_nodes,
            workers=workers,
            scheduler=scheduler,
            store=out / SAVED_DAYS,
            **settings.keywords(),
        )
        result.save(out)
    terminal.say(*answers.sizing_answer(result))
    terminal.show_table(answers.sizes_table(result), "sizes.csv", limit=30)
    finish(result.notes, out / "report.html")


def operating_rule(
    source: Source,
    settings: DispatchFlags,
    load_step: Annotated[
        float | None, Option(metavar="MW", help="The height of a row. Default: about 20 rows.")
    ] = None,
    renewable_step: Annotated[
        float | None, Option(metavar="MW", help="The width of a column. Default: at most 8 columns.")
    ] = None,
    typical_days: Annotated[
        int, Option(metavar="N", help="Days on which to set it beside an optimised schedule; 0 for none.")
    ] = 8,
    method: Annotated[str, Option(metavar="NAME", help="That of the optimised schedule.")] = "dynamic",
    workers: Workers = None,
    out: Out = RESULTS / "operating-rule",
) -> None:
    """Which sets to run at each level of load, wind and sun: a page for the control room."""
    from dynsr.report import terminal
    from dynsr.report.rule import answers

    with working(out):
        result = dynsr.operating_rule(
            source.load(),
            load_step_mw=load_step,
            renewable_step_mw=renewable_step,
            typical_days=typical_days,
            method=method,
            workers=workers,
            store=out / SAVED_DAYS,
            **settings.keywords(),
        )
        result.save(out)
    terminal.say(*answers.rule_answer(result))
    terminal.show_table(answers.chart_table(result), "rule.csv", limit=30)
    terminal.show_table(answers.lineups_table(result), "lineups.csv", limit=30)
    finish(result.notes, out / "report.html")


def numbers_in(texts: list[str], option: str = "values") -> list[float]:
    from dynsr.model import Fault, InputError
    from dynsr.model.notes import warning
    from dynsr.model.progress import log

    words = [word for text in texts for word in re.split(r"[,;\s]+", text) if word]
    remedy = "Write numbers such as 0.5 and 10000, with no unit and no mark between thousands"
    if faults := [
        Fault("this is not a number", remedy, subject=f"option {option}", value=word)
        for word in words
        if not re.fullmatch(r"-?(?!0\d)(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", word, re.I)
    ]:
        raise InputError(faults)
    for text in texts:
        if re.fullmatch(r"[1-9]\d?,\d{3}", text):
            advice = f"{text} counts as two values. For one, write {text.replace(',', '')}."
            log.warning(warning("comma_in_value", advice, [text]))
    return [float(word) for word in words]
