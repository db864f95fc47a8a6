"""Offline HTML pages. A template extends base.html and uses macros.html; every value is escaped."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from dynsr.model import System
from dynsr.model.market import Market
from dynsr.model.words import counted
from dynsr.report.notes import merged, shortened, split_notes
from dynsr.report.provenance import provenance
from dynsr.report.terms import Term, explained
from dynsr.report.text import visible


@dataclass(frozen=True)
class KeyFigure:
    """One of the few numbers that a page opens on."""

    label: str
    value: str
    unit: str = ""
    detail: str = ""
    alarm: bool = False


def render(
    template: str,
    notes: Iterable[str],
    *,
    inputs: Iterable[System | Market] = (),
    call: str = "",
    terms: Iterable[Term] = (),
    **values: Any,
) -> str:
    """The page states its `inputs`, and the command that is running or else the Python `call`.

    `terms` are explained beside those that every page knows.
    """
    warnings, assumptions = split_notes(merged(notes))
    values |= {"warnings": warnings, "assumptions": assumptions, "made": provenance(inputs, call)}
    return visible(explained(_environment().get_template(template).render(values), terms))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("dynsr.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters |= {"shortened": shortened, "counted": counted}
    return environment
