"""What is fitted: the three factors, and any parameters of governors or products that are named."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynsr.dynamics.fleet import governors_in_use
from dynsr.dynamics.governors import MODELS
from dynsr.formats.governor_tables import in_table_order
from dynsr.model import Fault, InputError, System
from dynsr.model.checks import name_remedy
from dynsr.model.fields import Array

INERTIA, LOAD_DAMPING, DELIVERY = range(3)
PRODUCT_COLUMNS = ("deadband_hz", "full_hz", "delay_s", "ramp_s", "lag_s")
TYPICAL_DEADBAND_HZ = 0.03
APART = 0.98
"""How near a product's deadband, knee and full_hz may come, as a ratio."""


@dataclass(frozen=True)
class Parameter:
    """The search works in multiples of `size`, within `lowest` and `highest`."""

    name: str
    lowest: float
    highest: float
    size: float = 1.0
    stated: float = 1.0
    is_factor: bool = True
    column: str = ""
    units: tuple[str, ...] = ()
    product: str = ""


FACTORS = (
    Parameter("inertia", 0.2, 5.0),
    Parameter("load_damping", 0.0, 10.0),
    Parameter("delivery", 0.1, 5.0),
)


def parameters_of(system: System, names: Sequence[str]) -> list[Parameter]:
    """The factors, then each name such as G1.R, tgov1.T3 or PFR.ramp_s."""
    named = [_named(system, name) for name in dict.fromkeys(names)]
    for one in named:
        for other in named[: named.index(one)]:
            if one.column == other.column and set(one.units) & set(other.units):
                raise InputError(_fault(one.name, f"{other.name} covers the same unit", "Name one of them"))
    factors = list(FACTORS)
    if not system.load_damping:  # no factor can raise it, so it is fitted in its own unit
        factors[LOAD_DAMPING] = replace(FACTORS[LOAD_DAMPING], stated=0.0, is_factor=False)
    return [*factors, *named]


def with_named(system: System, parameters: Sequence[Parameter], values: Array) -> System:
    """The system with the named parameters at these values. The factors are for a batch."""
    for one, value in zip(parameters[len(FACTORS) :], values[len(FACTORS) :].tolist(), strict=True):
        if value == one.stated:
            continue
        if one.product:
            change = {one.column: value * one.size}
            rows = (replace(p, **change) if p.product == one.product else p for p in system.products)
            system = system.replace(products=tuple(rows))
            continue
        governors = {governor.unit: governor for governor in system.governors}
        for governor in (g for g in governors_in_use(system) if g.unit in one.units):
            size = (
                MODELS[governor.model].completed(governor.parameters)[one.column]
                if one.is_factor
                else one.size
            )
            changed = {**governor.parameters, one.column: value * size}
            governors[governor.unit] = replace(governor, parameters=changed)
        system = system.replace(governors=in_table_order(governors.values()))
    return system


def _fault(name: str, problem: str, remedy: str) -> Fault:
    return Fault(problem, remedy, subject="option parameter", value=name)


def _named(system: System, name: str) -> Parameter:
    owner, _, column = name.rpartition(".")
    if any(product.product == owner for product in system.products):
        return _of_product(system, name, owner, column)
    in_use = [governor for governor in governors_in_use(system) if governor.model in MODELS]
    governors = [g for g in in_use if g.unit == owner] or [g for g in in_use if g.model == owner.lower()]
    if not governors:
        owners = [*dict.fromkeys(g.model for g in in_use), *(p.product for p in system.products)]
        hint = name_remedy(owner, [*owners, *(g.unit for g in in_use)], "units")
        problem = "this names no product, governor model or unit with a governor"
        raise InputError(_fault(name, problem, f"{hint}. Write it as in tgov1.T3, G1.R or PFR.ramp_s"))
    model = MODELS[governors[0].model]
    if column not in (columns := [parameter.name for parameter in model.parameters]):
        raise InputError(
            _fault(name, f"{model.name} has no such parameter", f"Use one of {', '.join(columns)}")
        )
    values = {model.completed(governor.parameters)[column] for governor in governors}
    is_positive = model.parameters[columns.index(column)].sign == "positive" or column in ("R", "r")
    one = Parameter(name, 0.1 * is_positive, 10.0, column=column, units=tuple(g.unit for g in governors))
    if len(values) > 1:
        return one
    if column.endswith(("_hz", "_s")) or column[0] == "T" or 0 not in values:
        return _in_own_unit(one, values.pop())
    raise InputError(_fault(name, "it is stated as 0, which gives it no scale", "State a first guess"))


def _of_product(system: System, name: str, owner: str, column: str) -> Parameter:
    product = next(product for product in system.products if product.product == owner)
    if column not in PRODUCT_COLUMNS or (stated := getattr(product, column)) is None:
        columns = [column for column in PRODUCT_COLUMNS if getattr(product, column) is not None]
        raise InputError(_fault(name, "this cannot be fitted", f"Use one of {', '.join(columns)}"))
    one = _in_own_unit(Parameter(name, 0.0, 10.0, column=column, product=owner), stated)
    middle_hz = product.knee_hz or (product.deadband_hz + (product.full_hz or np.inf)) / 2
    if column == "deadband_hz":
        return replace(one, highest=max(min(one.highest, APART * middle_hz / one.size), one.stated))
    if column == "full_hz":
        floor_hz = product.knee_hz or max(product.deadband_hz, 0.1 * stated)
        return replace(one, lowest=min(floor_hz / APART / stated, 1.0))
    return one


def _in_own_unit(one: Parameter, stated: float) -> Parameter:
    size = stated or (TYPICAL_DEADBAND_HZ if one.column.endswith("_hz") else 1.0)
    return replace(one, size=size, stated=stated / size, is_factor=False)
