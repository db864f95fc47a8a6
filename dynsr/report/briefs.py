"""The short form of a result, as text and as HTML: its answer, one table and its worst warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from dynsr.report.notes import digest
from dynsr.report.tables import Table
from dynsr.report.terminal import printable, table_text

SHOWN_WARNINGS = 3
_PARAGRAPH = "margin:.4em 0;max-width:52em;overflow-wrap:anywhere"
_FAINT = f"{_PARAGRAPH};opacity:.7"
_WARNING = f"{_PARAGRAPH};border-left:4px solid #E69F00;padding-left:.6em"


@dataclass(frozen=True)
class Brief:
    title: str
    answer: Sequence[str]
    table: Table
    whole_table: str
    """Where the table's other rows are, such as ".units"."""
    notes: Sequence[str]
    most_rows: int = 8

    def text(self) -> str:
        warnings, rest = self._notes_told()
        table = [table_text(self.table, self.most_rows)] if self.table.rows else []
        parts = ([self.title, *self.answer], [*table, *self._more_rows()], [*warnings, *rest])
        return printable("\n\n".join("\n".join(lines) for lines in parts if lines))

    def html(self) -> str:
        warnings, rest = self._notes_told()
        parts = [
            _paragraphs([self.title], f"{_PARAGRAPH};font-weight:bold"),
            _paragraphs(self.answer, _PARAGRAPH),
            self._table_html() if self.table.rows else "",
            _paragraphs(self._more_rows(), _FAINT),
            _paragraphs(warnings, _WARNING),
            _paragraphs(rest, _FAINT),
        ]
        # Jupyter would typeset all between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _notes_told(self) -> tuple[Sequence[str], list[str]]:
        warnings, left_out = digest(self.notes, SHOWN_WARNINGS, ".notes")
        return warnings, [f"See .notes for {left_out}."] if left_out else []

    def _more_rows(self) -> list[str]:
        more = len(self.table.rows) - self.most_rows
        return [f"and {more:,} more in {self.whole_table}"] if more > 0 else []

    def _table_html(self) -> str:
        columns = self.table.columns

        def row(tag: str, cells: Sequence[str]) -> str:
            sides = ("right" if column.numeric else "left" for column in columns)
            styles = (f"text-align:{side};vertical-align:top;padding:.2em .6em" for side in sides)
            tags = (f'<{tag} style="{s}">{cell}</{tag}>' for s, cell in zip(styles, cells, strict=True))
            return f"<tr>{''.join(tags)}</tr>"

        head = row("th", [f"{escape(c.heading)}<br><small>{escape(c.unit)}</small>" for c in columns])
        body = "".join(row("td", list(map(escape, cells))) for cells in self.table.rows[: self.most_rows])
        table = f'<table style="margin:.4em 0;table-layout:auto"><thead>{head}</thead><tbody>{body}</tbody>'
        return f'<div style="overflow-x:auto">{table}</table></div>'


def _paragraphs(texts: Sequence[str], style: str) -> str:
    return "".join(f'<p style="{style}">{escape(text)}</p>' for text in texts)
