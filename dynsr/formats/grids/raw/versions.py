"""Tells the version of a raw file. Before version 31 the first line has no field for it."""

import re
from collections.abc import Sequence

Lines = Sequence[Sequence[str]]
"""The cells of each line after the titles."""

_OLD_BUS_NAME_AT, _NEW_BUS_CELLS = 9, (9, 13)
_STATUS_AT = 13
"""Of a branch from version 28 on. Before that a shunt conductance stands there."""


def version_in_comment(first_line: str) -> str | None:
    found = re.search(r"PSS.{0,4}E[- ]+(\d\d)", first_line, re.I)
    return found and found[1]


def version_by_layout(lines: Lines, text: str) -> int | None:
    """The latest version that has this layout; None unless it is one of those up to 30."""
    (buses,) = _sections(lines, 1)
    if not buses or min(map(len, buses)) < 10 or len(buses[0]) in _NEW_BUS_CELLS:
        return None
    if all(_is_version_23(bus) for bus in buses):
        return 23
    if not transformers_stand_apart(lines):
        return 27
    # Version 29 put VSC links before the switched shunts, which only the comments show.
    comments = " ".join(re.findall(r"(?m)^\s*0\s*/(.*)", text)).upper()
    return 28 if "SWITCHED" in comments and not re.search("VSC|VOLTAGE SOURCE", comments) else 30


def transformers_stand_apart(lines: Lines) -> bool:
    """Whether they have a section of their own, in a file from version 24 to 30."""
    *_, branches, after = _sections(lines, 5)
    if branches:
        return not all(len(cells) > _STATUS_AT + 2 and cells[_STATUS_AT] != "1" for cells in branches)
    return bool(after)


def _is_version_23(bus: Sequence[str]) -> bool:
    """Its type comes second, where later versions have a name, and its name tenth."""
    return bus[1] in ("1", "2", "3", "4", "-2") and (
        len(bus) == 12 or not re.match(r"[-+.\d]", bus[_OLD_BUS_NAME_AT])
    )


def _sections(lines: Lines, count: int) -> list[list[Sequence[str]]]:
    found: list[list[Sequence[str]]] = [[]]
    for cells in lines:
        if list(cells) != ["0"]:
            found[-1].append(cells)
        elif len(found) < count:
            found.append([])
        else:
            break
    return found + [[]] * (count - len(found))
