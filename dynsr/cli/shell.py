"""What surrounds every command: option groups, the output folder, progress and plain errors."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from dynsr.model import System
    from dynsr.model.market import Market

Priced = TypeVar("Priced", "System", "Market")
INTERRUPTED = 130
Excel = Annotated[bool, typer.Option("--excel", help="Also write the tables as one workbook, tables.xlsx.")]


def without_tables(function: Callable[..., None]) -> Callable[..., None]:
    """Marks a command that has no use for --excel."""
    function.__dict__["writes_tables"] = False
    return function


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function a command. A parameter whose type is a dataclass becomes that class's options.

    The command gains --excel, and its pages state how it was run.
    """
    flat: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)
    added = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    flat.append(added("context", annotation=typer.Context))
    if getattr(function, "writes_tables", True):
        flat.append(added("excel", default=False, annotation=Excel))

    @functools.wraps(function)
    def run(context: typer.Context, excel: bool = False, **values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{field: values.pop(field) for field in inspect.signature(group).parameters}
            )
        with _plain_errors():
            from dynsr.model.words import in_currency
            from dynsr.report.output import with_workbook
            from dynsr.report.provenance import run_as

            with (
                run_as(["dynsr", str(context.info_name), *_typed(context)]),
                with_workbook(excel),
                in_currency("$"),
            ):
                function(**values)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat])
    run.__dict__["__signature__"] = signature
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _typed(context: typer.Context) -> Iterator[str]:
    """The arguments and options that were given. sys.argv is another program's when that one calls `app`."""
    for parameter in context.command.params:
        source = context.get_parameter_source(name := str(parameter.name))
        if source is not None and source.name == "COMMANDLINE":
            given = context.params[name]
            for value in given if isinstance(given, list | tuple) else [given]:
                if parameter.param_type_name == "option":
                    yield parameter.opts[0]
                if value is not None and not isinstance(value, bool):
                    yield str(value).removesuffix(".0") if isinstance(value, float) else str(value)


@contextmanager
def working(out: Path) -> Iterator[None]:
    """Make sure that `out` can be written before any long work, then show that work's progress."""
    from dynsr.report.output import require_writable
    from dynsr.report.terminal import showing_progress

    require_writable(out)
    with showing_progress():
        yield


def priced(owner: Priced) -> Priced:
    """The rest of the command shows amounts in the currency of this system or market."""
    from dynsr.model.words import CURRENCY

    CURRENCY.set(owner.currency)
    return owner


def finish(notes: tuple[str, ...], written: Path, in_full: bool = False) -> None:
    """`written` is a result's folder, or a file in it. `in_full` lists every note."""
    from dynsr.report import terminal
    from dynsr.report.output import WORKBOOK, workbook_wanted

    folder = written if written.is_dir() else written.parent
    terminal.show_notes(notes, None if in_full else folder / "notes.txt")
    terminal.say(f"Wrote {written}" + f", with the tables in {WORKBOOK}" * workbook_wanted())


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        from dynsr.model import DynsrError
        from dynsr.report.terminal import alert

        try:
            yield
        except DynsrError as error:
            alert(f"Error: {error}")
            raise typer.Exit(error.exit_status) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(INTERRUPTED) from None
