"""What the commands print. Results go to stdout; progress, warnings and errors to stderr.

Everything is printed as Text, so nothing in a user's names is read as Rich markup.
"""

import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, Group
from rich.progress_bar import ProgressBar
from rich.status import Status
from rich.table import Table as RichTable
from rich.text import Text

from dynsr.model.progress import Step, log, notebook, watchers
from dynsr.report.notes import digest, merged, shortened, split_notes
from dynsr.report.progress import Tracker, notebook_bar

if TYPE_CHECKING:
    from dynsr.report.tables import Table

SHOWN_ROWS = 12
SHOWN_WARNINGS = 6
REPEAT_AFTER_S = 10.0
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# A narrow terminal may wrap a line, but must never cut digits off a number.
TABLE_WIDTH = 10_000


def say(*paragraphs: str, style: str = "") -> None:
    for paragraph in paragraphs:
        Console().print(_text(paragraph, style), soft_wrap=True)


def alert(message: str, style: str = "bold red") -> None:
    Console(stderr=True).print(_text(message, style), soft_wrap=True)


def show_table(table: "Table", file: str, limit: int = SHOWN_ROWS) -> None:
    """The first rows of a table; `file` is where the rest are."""
    say("")
    Console(width=TABLE_WIDTH).print(_rich_table(table, limit))
    if len(table.rows) > limit:
        say(f"and {len(table.rows) - limit:,} more in {file}", style="dim")


def table_text(table: "Table", limit: int) -> str:
    """In ASCII rules, since `print` may write to a file of any encoding."""
    text = io.StringIO()
    console = Console(file=text, width=TABLE_WIDTH, color_system=None, force_jupyter=False)
    console.print(_rich_table(table, limit))
    return "\n".join(line.rstrip() for line in text.getvalue().replace("─", "-").splitlines())


def _rich_table(table: "Table", limit: int) -> RichTable:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in table.columns:
        shown.add_column(
            _text(f"{column.heading}\n{column.unit}"), justify="right" if column.numeric else "left"
        )
    for row in table.rows[:limit]:
        shown.add_row(*map(_text, row))
    return shown


def show_notes(notes: Iterable[str], file: Path | None = None) -> None:
    """The worst warnings, and a line that points to `file` for the rest. With no file, every note."""
    if file is None:
        warnings, assumptions = split_notes(map(shortened, merged(notes)))
        rest = ["Assumptions:", *(f"- {note}" for note in assumptions)] if assumptions else []
    else:
        warnings, left_out = digest(notes, SHOWN_WARNINGS)
        rest = [f"See {file} for {left_out}."] if left_out else []
    say("")
    for warning in warnings:
        alert(warning, "bold yellow")
    say(*rest, style="dim")


@contextmanager
def showing_progress(shown: bool = True) -> Iterator[None]:
    """Show how far the work in this block has come: as a bar on a terminal, and as occasional lines in a log.

    A notebook shows its bar unasked; there, set `shown` to False to hide it.
    """
    with ExitStack() as stack:
        if not shown:
            watchers.append(lambda step: None)
        else:
            watchers.append(notebook_bar() if notebook() else stack.enter_context(_on_stderr()))
        stack.callback(watchers.pop)
        yield


@contextmanager
def _on_stderr() -> Iterator[Callable[[Step], None]]:
    console = Console(stderr=True)
    with ExitStack() as stack:
        log.addHandler(handler := _Warnings(console))
        stack.callback(log.removeHandler, handler)
        if console.is_interactive:
            yield partial(_draw_bar, stack.enter_context(console.status("Working")), Tracker())
        else:
            yield partial(_print_line, console, Tracker())


def _draw_bar(status: Status, tracker: Tracker, step: Step) -> None:
    tracker.follow(step)
    if (count := tracker.count) is None:
        status.update(_text(tracker.headline or "Working"))
        return
    row = RichTable.grid(padding=(0, 1))
    row.add_row(ProgressBar(count.total, count.done, width=20), _text(tracker.headline))
    status.update(Group(row, _text(tracker.detail, "dim")))


def _print_line(console: Console, tracker: Tracker, step: Step) -> None:
    tracker.follow(step)
    # While a count runs, the steps inside it share its turn, or they would bury it.
    if step.message and tracker.is_news("count" if tracker.count else step.message, REPEAT_AFTER_S):
        console.print(_text("; ".join(filter(None, [tracker.headline, tracker.detail]))), soft_wrap=True)


class _Warnings(logging.Handler):
    """Through the console that draws the bar, so that neither overwrites the other."""

    def __init__(self, console: Console) -> None:
        super().__init__(logging.WARNING)
        self.console = console

    def emit(self, record: logging.LogRecord) -> None:
        self.console.print(_text(record.getMessage(), "bold yellow"), soft_wrap=True)


def printable(text: str) -> str:
    return CONTROL_CHARACTERS.sub("?", text)


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
