"""A result's tables as one Excel workbook. The same tables always give the same bytes."""

import math
import re
import shutil
import tempfile
import textwrap
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, datetime
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from dynsr.model.notes import warning
from dynsr.model.progress import counting, log
from dynsr.report.text import visible

MOST_ROWS, MOST_COLUMNS, LONGEST_SHEET_NAME = 1_048_576, 16_384, 31
"""Excel's own limits."""
EPOCH = (1980, 1, 1, 0, 0, 0)
Parts = Callable[[], Iterable[pd.DataFrame]]
"""Gives a table piece by piece, at least one, so that a year is never in memory."""
Opening = tuple[list[str], Parts]
LINE_LETTERS = 130


def write_workbook(tables: Mapping[str, Parts], path: Path, opening: Opening | None = None) -> None:
    """`tables` go by their files' names. The sheet `contents` says which file each of the others holds."""
    book = Workbook(write_only=True)
    if opening:
        _add_answer(book, *opening)
    contents = _new_sheet(book, "contents", ["sheet", "file", "first_row", "rows"], width=34)
    for file, parts in counting(sorted(tables.items(), key=lambda t: "/" in t[0]), "Writing the workbook"):
        for entry in _add_table(book, file, iter(parts())):
            contents.append([_cell(contents, value) for value in entry])
    book.properties.created = book.properties.modified = datetime(*EPOCH)
    with tempfile.TemporaryFile(dir=path.parent) as dated:
        ExcelWriter(book, zipfile.ZipFile(dated, "w")).save()
        with zipfile.ZipFile(dated) as source, zipfile.ZipFile(path, "w") as target:
            for part in source.infolist():
                undated = zipfile.ZipInfo(part.filename, EPOCH)
                undated.compress_type, undated.file_size = zipfile.ZIP_DEFLATED, part.file_size
                with source.open(part) as read, target.open(undated, "w") as written:
                    shutil.copyfileobj(read, written)


def _add_answer(book: Workbook, paragraphs: list[str], parts: Parts) -> None:
    sheet, frame = book.create_sheet("answer"), _with_local_times(next(iter(parts())))
    for number in range(1, frame.shape[1] + 1):
        sheet.column_dimensions[get_column_letter(number)].width = 17

    def add(values: Iterable[Any], bold: bool = False) -> None:
        cells = [_cell(sheet, value) for value in values]
        for cell in cells if bold else ():
            cell.font = Font(bold=True)
        sheet.append(cells)

    for place, paragraph in enumerate([*paragraphs, "The sheet notes has the warnings and assumptions."]):
        for line in textwrap.wrap(paragraph, LINE_LETTERS):
            add([line], bold=not place)
    add([])
    add(map(str, frame.columns), bold=True)
    for row in frame.astype(object).where(frame.notna(), None).to_numpy().tolist():
        add(row)


def _add_table(book: Workbook, file: str, parts: Iterator[pd.DataFrame]) -> list[tuple[str, str, int, int]]:
    frames = map(_with_local_times, parts)
    first = next(frames)
    if first.shape[1] > MOST_COLUMNS:
        text = f"a sheet holds {MOST_COLUMNS:,} columns, so the workbook lacks the later ones of {file}."
        log.warning(warning("sheet_too_wide", text, [file]))
    rows = (
        row[:MOST_COLUMNS]
        for frame in chain([first], frames)
        for row in frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    )
    entries: list[tuple[str, str, int, int]] = []
    ahead = list(islice(rows, 1))
    while ahead or not entries:
        sheet, written = _new_sheet(book, str(Path(file).with_suffix("")), first.columns[:MOST_COLUMNS]), 0
        for row in islice(chain(ahead, rows), MOST_ROWS - 1):
            sheet.append([_cell(sheet, value) for value in row])
            written += 1
        entries.append((sheet.title, file, 1 + len(entries) * (MOST_ROWS - 1), written))
        ahead = list(islice(rows, 1))
    if len(entries) > 1:
        text = f"a sheet holds {MOST_ROWS:,} rows, so the workbook splits a table over the sheets {{names}}."
        log.warning(warning("sheet_split", text, [entry[0] for entry in entries]))
    return entries


def _new_sheet(book: Workbook, name: str, header: Iterable[object], width: int = 19) -> Any:
    sheet = book.create_sheet(_sheet_name(name, book.sheetnames))
    sheet.freeze_panes = "A2"
    cells = [_cell(sheet, str(heading)) for heading in header]
    for number, cell in enumerate(cells, 1):
        cell.font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(number)].width = max(width, min(len(cell.value) + 2, 40))
    sheet.append(cells)
    return sheet


def _sheet_name(wanted: str, taken: Iterable[str]) -> str:
    """A long one loses the end of its folder's name, since the table's own says more."""
    *folders, table = (re.sub(r"[^\w .,=()~-]|[^\0-\uffff]", "_", part) for part in Path(wanted).parts)
    used = {"history", *(name.casefold() for name in taken)}  # Excel keeps History for itself

    def numbered(number: int) -> str:
        ending = f" ({number})" if number > 1 else ""
        own = table[: LONGEST_SHEET_NAME - len(ending)] + ending
        folder = ".".join(folders)[: max(LONGEST_SHEET_NAME - len(own) - 1, 0)]
        return f"{folder}.{own}" if folder else own

    return next(name for name in map(numbered, count(1)) if name.casefold() not in used)


def _with_local_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Excel has no time zones. A time stays as the clock showed it, and its offset gets a column."""
    frame = frame.copy(deep=False)
    for place in reversed(range(frame.shape[1])):
        times = frame.iloc[:, place]
        if any(getattr(time, "tzinfo", None) for time in times.dropna().head(1)):
            offsets_h = [None if pd.isna(t) else t.utcoffset().total_seconds() / 3600 for t in times]
            frame.isetitem(place, [None if pd.isna(t) else t.replace(tzinfo=None) for t in times])
            frame.insert(place + 1, f"{times.name}_utc_offset_h", offsets_h, allow_duplicates=True)
    return frame


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | date) or (isinstance(value, float) and math.isfinite(value)):
        return value
    # Excel would read _x0041_ as the letter A.
    cell = WriteOnlyCell(sheet, re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", visible(str(value))))
    cell.data_type, cell.quotePrefix = "s", True  # never a formula, even once it has been edited
    return cell
