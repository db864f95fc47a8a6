"""The command line. Modules here import the library inside functions, so that `dynsr --help` stays quick."""

import gc
import io
import sys
from typing import Annotated

import typer

from dynsr import __version__
from dynsr.cli import fit, forecast, frequency, market, operating, planning, reserve, schedule, systems
from dynsr.cli.help import Command, Commands
from dynsr.cli.shell import command

GARBAGE_AFTER = 100_000
"""New objects. Imports and models make millions that all stay, so sweeping them often is wasted."""
COMMANDS = (
    reserve.study,
    frequency.simulate,
    fit.fit,
    reserve.factors,
    reserve.requirement,
    reserve.dispatch,
    reserve.compare,
    planning.sweep,
    planning.size,
    planning.operating_rule,
    schedule.schedule,
    operating.requirement_table,
    operating.constraints,
    operating.assess,
    market.market,
    forecast.forecast,
    forecast.forecast_weight,
    systems.check,
    systems.convert,
)

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for function in COMMANDS:
    app.command(cls=Command)(command(function))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"dynsr {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """How much spinning reserve a grid should hold, on which units and at what price.

    Start with `dynsr study`. Exit status: 0 done, 2 bad input, 3 no feasible answer.
    """


def main() -> None:
    gc.set_threshold(GARBAGE_AFTER)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal's encoding lacks must not end the run.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="dynsr")
