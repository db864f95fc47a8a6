"""Where services.csv gives a reserve a shape, the units that offer it respond as that product."""

from collections import defaultdict
from dataclasses import replace

from dynsr.model import Fault, InputError, System
from dynsr.model.market import ENERGY, Market
from dynsr.model.notes import assumption, warning
from dynsr.model.response import product_slips
from dynsr.model.words import listed


def with_shapes(system: System, market: Market) -> System:
    """A unit has one governor. So it has one shape, and an upward one if it offers both ways."""
    if not (shapes := {row.service: shape for row in market.services if (shape := row.shape)}):
        return system
    faults = [
        Fault(problem, remedy, "services.csv", subject=f"service {name}", column=column)
        for name, shape in shapes.items()
        for column, problem, remedy in product_slips(shape, system.nominal_hz)
    ]
    offered = defaultdict[str, set[str]](set)
    for offer in market.offers:
        if offer.service != ENERGY and offer.service in market.products.synchronised:
            offered[offer.player].add(offer.service)
    units, shaped, one_way = list(system.units), [], []
    for u, unit in enumerate(system.units):
        if not (every := offered[unit.unit]) & shapes.keys():
            continue
        first, *others = services = sorted(every & market.products.upward or every)
        if others and shapes.keys() & services:
            problem = f"it offers {listed(services)}, and a unit can be simulated with only one shape"
            remedy = "List each part of it as a unit, with offers of its own"
            faults.append(Fault(problem, remedy, "offers.csv", subject=f"player {unit.unit}"))
        elif first in shapes:
            units[u] = replace(unit, product=first, trigger_hz=None)
            shaped.append(unit.unit)
        one_way += [unit.unit] * (len(services) < len(every))
    if faults:
        raise InputError(faults)
    text = "These respond in the shape of the service that they offer, and not by a governor: {names}."
    notes = [assumption("shape_of_service", text, shaped)] * bool(shaped)
    text = "these offer reserve both ways, and only the upward one is simulated as offered: {names}."
    notes += [warning("shape_one_way", text, one_way)] * bool(one_way)
    products = (*(one for one in system.products if one.product not in shapes), *shapes.values())
    return system.replace(units=tuple(units), products=products, notes=(*system.notes, *notes))
