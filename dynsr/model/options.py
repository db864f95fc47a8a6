"""The one check of a function's options, which a record class declares."""

import inspect
from collections.abc import Callable, Iterable
from math import inf
from numbers import Integral, Real
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import ValidationError

from dynsr.model import Fault, InputError
from dynsr.model.spelling import meant

Record = TypeVar("Record")
Function = TypeVar("Function", bound=Callable[..., Any])


def checked_options(kind: type[Record], /, **given: Any) -> Record:
    require_known(given, list(kind.__annotations__))
    try:
        return kind(**given)
    except ValidationError as error:
        raise InputError(map(_fault, error.errors())) from None


def require_known(names: Iterable[str], known: list[str]) -> None:
    if faults := [
        Fault(
            "there is no such option",
            f"Use {meant(name, known) or ', '.join(known)}",
            subject=f"option {name}",
        )
        for name in names
        if name not in known
    ]:
        raise InputError(faults)


def _fault(item: Any) -> Fault:
    name = item["loc"][0]
    # In a mapping, the last part of the place is the key.
    subject = f"option {name}" + (f", key {item['loc'][-1]}" if item["loc"][2:] else "")
    problem = item["msg"].replace("Input should", "it must").removeprefix("Value error, ")
    return Fault(problem, "Correct it, or leave it out", subject=subject, value=item["input"])


def count_faults(name: str, value: Any, least: int, most: int | None = None) -> list[Fault]:
    if isinstance(value, Integral) and least <= int(value) and (most is None or int(value) <= most):
        return []
    span = f"{least} or more" if most is None else f"from {least} to {most}"
    return [Fault(f"it must be a whole number, {span}", "Correct it", subject=f"option {name}", value=value)]


def checked_numbers(
    name: str, values: Any, what: str, unit: str, most: int, may_be_zero: bool = False
) -> list[float]:
    """An option's values, each once and rising."""
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    remedy = f"Give a number {'of 0 or more' if may_be_zero else 'above 0'}, in {unit}"
    faults = [
        Fault(f"this is no {what}", remedy, subject=f"option {name}", value=value)
        for value in given
        if not (isinstance(value, Real) and 0 <= float(value) < inf and (may_be_zero or value))
    ]
    if not 1 <= len(given) <= most:
        faults.append(Fault(f"there are {len(given)} values", f"Give 1 to {most}", subject=f"option {name}"))
    if faults:
        raise InputError(faults)
    return sorted({float(value) for value in given})


def spelt_out(*kinds: type, **more: str) -> Callable[[Function], Function]:
    """Show a function's **options in its signature and in help(), as the fields of these records.

    Editors and type checkers read the same names from its `Unpack[...]`; a test holds the two together.
    Only the keys of that TypedDict are shown. `more` explains those that are in no record.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        fields = {name: field for kind in kinds for name, field in vars(kind)["__pydantic_fields__"].items()}
        lines = []
        for name, kind in get_type_hints(get_args(rest.annotation)[0]).items():
            default = None if name in more else fields[name].get_default(call_default_factory=True)
            named.append(inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=kind))
            lines.append(
                f"    {name}: {' '.join((more.get(name) or fields[name].description or '').split())}"
            )
        vars(function)["__signature__"] = signature.replace(parameters=named)
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options:", *lines])
        return function

    return decorate
