"""What a clearing decided by place: in regions, at buses and for a system's units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dynsr.markets import units
from dynsr.markets.book import Book, Lot, RegionalLot
from dynsr.markets.problem import Answer
from dynsr.markets.regions import WHOLE
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.notes import Note
from dynsr.solver import Solution


@dataclass
class ZonalResults:
    """A premium is what a MW earns on top of its lot's dual."""

    region_premium: dict[RegionalLot, float] = field(default_factory=dict)
    bus_premium: dict[Lot, Array] = field(default_factory=dict)
    at_draw: dict[Lot, float] = field(default_factory=dict)
    """What the network adds to a reserve's dual where it is drawn. Bus premiums are counted from it."""
    priced: set[Lot] = field(default_factory=set)
    shortfall_mw: dict[RegionalLot, float] = field(default_factory=dict)
    surplus_mw: dict[RegionalLot, float] = field(default_factory=dict)
    unserved_mw: dict[str, Array] = field(default_factory=dict)
    spilled_mw: dict[str, Array] = field(default_factory=dict)
    link_mw: dict[str, Array] = field(default_factory=dict)
    idle_mw: dict[Lot, Array] = field(default_factory=dict)
    """By bus: what the call of a reserve does not need, of its awards and of what cascades into it."""
    flows: dict[Any, Any] = field(default_factory=dict)
    """By period, state and island: the AC power flow, and the reactive limits that went with it."""
    response_premium: dict[tuple[str, str], float] = field(default_factory=dict)
    """By period and unit: what its spinning reserve does for the frequency limits."""
    down_premium: dict[tuple[str, str], float] = field(default_factory=dict)
    """Likewise, its downward reserve."""
    size_price: dict[tuple[str, str], float] = field(default_factory=dict)
    """Likewise, what one more MW of its output costs by making its outage larger."""
    load_response: dict[str, float] = field(default_factory=dict)
    """By period: what one more MW of load does for the frequency limits."""
    units: dict[str, tuple[Any, Solution]] = field(default_factory=dict)
    """By period: what the system's rules were built on, and the answer, for their maker to read."""
    notes: list[Note] = field(default_factory=list)

    def record(self, book: Book, model: Any, answer: Answer) -> None:
        """The prices of an earlier stage stand; its quantities are replaced."""
        if book.regional:
            self._record_regions(book, model, answer)
        if book.rules.network:
            self._record_buses(book, model, answer)
        if units.applies(book):
            self._record_units(model, answer)
        self.priced.update(book.demands)

    def _record_units(self, model: Any, answer: Answer) -> None:
        self.response_premium |= {key: answer.priced.dual(row) for key, row in model.unit_reserve.items()}
        self.down_premium |= {key: answer.priced.dual(row) for key, row in model.unit_reserve_down.items()}
        self.size_price |= {key: -answer.priced.dual(row) for key, row in model.unit_output.items()}
        for period, own in model.unit_periods.items():
            self.load_response.setdefault(period, answer.priced.worth_of("more_load", own.rules.values()))
        self.units |= {period: (own, answer.awarded) for period, own in model.unit_periods.items()}

    def _record_regions(self, book: Book, model: Any, answer: Answer) -> None:
        for key, row in model.region_total.items():
            if key[:2] not in self.priced:
                self.region_premium[key] = answer.priced.dual(row)
        for key in book.regional:
            self.shortfall_mw[key] = round(answer.awarded.value(model.region_shortfall[key]), 7) + 0.0
            self.surplus_mw[key] = round(answer.awarded.value(model.region_surplus[key]), 7) + 0.0

    def _record_buses(self, book: Book, model: Any, answer: Answer) -> None:
        awarded, priced, buses = answer.awarded, answer.priced, range(len(book.topology.buses))
        for lot in book.demands:
            keys = [(*lot, bus) for bus in buses]
            rows = model.bus_injection if lot[1] == ENERGY else model.call_injection
            if keys[0] in rows:
                duals = priced.duals(rows[key] for key in keys)
                if keys[0] in model.idle:
                    duals = duals + priced.duals(model.idle_within_awards[key] for key in keys)
                    self.idle_mw[lot] = awarded.values(model.idle[key] for key in keys)
                    self.at_draw[lot] = float(duals @ book.topology.drawn_share(lot[0], [lot[1]]))
                    duals = duals - self.at_draw[lot]
                self.bus_premium.setdefault(lot, duals)
        for period in book.periods:
            self.unserved_mw[period] = awarded.values(model.unserved[period, bus] for bus in buses)
            self.spilled_mw[period] = awarded.values(model.spilled[period, bus] for bus in buses)
            if flows := model.link_flows[period].flows_mw(awarded).tolist():
                self.link_mw[period] = np.array(flows)
        self.flows |= answer.flows

    def bus_premiums(self, book: Book, lot: Lot) -> Array:
        """At each bus, with those of the regions that hold it."""
        premiums = self.bus_premium.get(lot, np.zeros(len(book.topology.buses)))
        for name, area in book.topology.areas.items():
            premiums = premiums + area.buses * self.region_premium.get((*lot, name), 0.0)
        return premiums + self.region_premium.get((*lot, WHOLE), 0.0)

    def premiums(self, book: Book) -> Array:
        """For each step."""
        premiums = np.zeros(len(book.offers))
        if not (self.region_premium or self.bus_premium or self.response_premium or self.down_premium):
            return premiums
        for lot, steps in book.steps.items():
            players = [book.offers[step].player for step in steps]
            premiums[steps] = self.region_premium.get((*lot, WHOLE), 0.0)
            if lot[1] in book.products.spinning:
                premiums[steps] += [self.response_premium.get((lot[0], name), 0.0) for name in players]
            if lot[1] in book.products.spinning_down:
                premiums[steps] += [self.down_premium.get((lot[0], name), 0.0) for name in players]
            if lot in self.bus_premium:
                premiums[steps] += self.bus_premium[lot][[book.topology.bus_of[name] for name in players]]
            for name, area in book.topology.areas.items():
                inside = np.array([player in area.sellers_of(lot[1]) for player in players], dtype=bool)
                premiums[steps] += inside * self.region_premium.get((*lot, name), 0.0)
        return premiums
