"""What each bus injects in each state, and the balance of each island."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynsr.flows.links import LinkFlows
from dynsr.grid.island_network import IslandNetwork
from dynsr.markets.auction import Slacks
from dynsr.markets.book import Book
from dynsr.markets.network.states import NetworkState, cases_of, state_label
from dynsr.model.market import ENERGY
from dynsr.solver import Rows, Solution, weighted_sum


def applies(book: Book) -> bool:
    return book.rules.network is not None


def ladder(book: Book) -> list[str]:
    return [state for state in book.products.ladder if state == ENERGY or state in book.services]


def down_states(book: Book) -> list[str]:
    return [state for state in book.products.downward if state in book.services]


def all_states(book: Book) -> list[str]:
    return ladder(book) + down_states(book)


def held_states(book: Book) -> list[str]:
    """Those whose limits the clearing keeps."""
    rules, held = book.rules, ladder(book)
    if not (rules.deliverable or rules.staged):
        held = held[-1:] if rules.all_called else [ENERGY]
    return held + down_states(book) if rules.deliver_down else held


def modelled_states(book: Book) -> list[str]:
    """Those that are held, and those that a held one is built on."""
    held = held_states(book)
    return list(dict.fromkeys([*ladder(book), *held])) if book.rules.all_called else held


def energy_periods(book: Book) -> list[str]:
    return book.periods if ENERGY in book.services else []


def cases(book: Book, states: list[str]) -> list[NetworkState]:
    return [case for period in book.periods for case in cases_of(book.topology, period, states)]


def injections(block: Any, case: NetworkState) -> list[Any]:
    return [block.injection[case.period, case.state, bus] for bus in case.island.at.tolist()]


def declare(block: Any, book: Book) -> None:
    buses, states = range(len(book.topology.buses)), modelled_states(book)
    block.injection = pyo.Var(book.periods, states, buses)
    block.unserved, block.spilled = (pyo.Var(book.periods, buses, bounds=(0, 0)) for _ in range(2))
    for period in energy_periods(book):
        demand_mw, steps = book.topology.demand_mw[period], book.at_bus[period, ENERGY]
        for bus in buses:
            offered_mw = book.offered_mw([step for step in steps.get(bus, ()) if book.sign[step] > 0])
            block.unserved[period, bus].setub(max(float(demand_mw[bus]), 0.0))
            block.spilled[period, bus].setub(offered_mw + max(-float(demand_mw[bus]), 0.0))
    block.links, links = pyo.Block(book.periods), book.market.links if ENERGY in book.services else ()
    block.link_flows = {p: LinkFlows(block.links[p], links, book.topology.index) for p in book.periods}
    islands = range(1, len(book.topology.islands))
    block.stranded = pyo.Var(book.periods, states[1:], islands, ["short", "over"], bounds=(0, 0))
    if book.rules.buys_losses:
        block.island_losses = pyo.Var(book.periods, range(len(book.topology.islands)), bounds=(0, 0))


def dc_losses_drawn(block: Any, book: Book, period: str) -> dict[int, Any]:
    """By bus: each island's loads draw its losses in proportion."""
    islands = cases_of(book.topology, period, [ENERGY]) if book.rules.dc_losses else ()
    return {
        bus: share * block.island_losses[period, place]
        for place, case in enumerate(islands)
        for bus, share in zip(case.island.at.tolist(), case.slack_share.tolist(), strict=True)
        if share
    }


def network_losses(block: Any, book: Book) -> Rows:
    for period, losses in block.losses.items():
        of_islands = sum(block.island_losses[period, place] for place in range(len(book.topology.islands)))
        yield period, losses - of_islands == 0


def bus_injection(block: Any, book: Book) -> Rows:
    """Its dual is what a MW of energy earns for being at the bus."""
    for period in book.periods:
        lost = dc_losses_drawn(block, book, period)
        for bus, demand_mw in enumerate(book.topology.demand_mw[period].tolist()):
            key, steps = (period, ENERGY, bus), book.at_bus.get((period, ENERGY), {}).get(bus, [])
            terms = [block.injection[key], block.unserved[period, bus], block.spilled[period, bus]]
            row = weighted_sum(
                [*book.sign[steps], -1.0, 1.0, -1.0], [*(block.awards[s] for s in steps), *terms]
            )
            yield key, row + block.link_flows[period].infeed(bus) - lost.get(bus, 0.0) == demand_mw


def imbalance_placed(block: Any, book: Book) -> Rows:
    for period in energy_periods(book):
        for placed, whole in ((block.unserved, block.shortfall), (block.spilled, block.surplus)):
            at_buses = pyo.quicksum(placed[period, bus] for bus in range(len(book.topology.buses)))
            yield (period, placed.name), at_buses - whole[period, ENERGY] == 0


def island_balance(block: Any, book: Book) -> Rows:
    """The largest island's follows from the others' and the market's."""
    for period in book.periods:
        for place, island in enumerate(book.topology.islands[1:], 1):
            net = pyo.quicksum(block.injection[period, ENERGY, bus] for bus in island.at.tolist())
            losses = block.island_losses[period, place] if book.rules.network == "ac" else 0.0
            yield (period, ENERGY, place), net - losses == 0
            for state in held_states(book):
                if state != ENERGY:
                    excess = _island_excess(block, book, period, state, island)
                    short, over = (block.stranded[period, state, place, way] for way in ("short", "over"))
                    yield (period, state, place), excess + short - over == 0


def _island_excess(block: Any, book: Book, period: str, state: str, island: IslandNetwork) -> Any:
    """What is called in an island, less its share of all that is called."""
    buses = range(len(book.topology.buses))
    share = book.topology.drawn_share(period, book.products.called_in(state))[island.at].sum()
    called = [block.injection[period, state, bus] - block.injection[period, ENERGY, bus] for bus in buses]
    weights = (np.isin(buses, island.at) - share).tolist()
    return sum(weight * mw for weight, mw in zip(weights, called, strict=True))


def traced_cap(block: Any, book: Book) -> Rows:
    """In a staged clearing, what an earlier stage has left each player."""
    for (period, state, name), most_mw in book.caps.items():
        if period in book.periods:
            steps = book.sales(period, name, {ENERGY, *book.products.called_in(state)}) + book.purchases(
                period, name
            )
            output = weighted_sum(book.sign[steps], [block.awards[step] for step in steps])
            yield (period, state, name), output <= most_mw


def refine(block: Any, book: Book, solution: Solution) -> bool:
    changes = [flows.refine(solution) for flows in block.link_flows.values()]
    return any(changes)


def slacks(block: Any, book: Book) -> Slacks:
    for (period, state, place, way), stranded in block.stranded.items():
        when, where = state_label(book.products, state), book.topology.islands[place].label
        what = f"period {period}, {when}: reserve in {where}"
        yield f"{what} is {way} by {{}} MW", stranded, 0.5


def unsupplied(book: Book) -> dict[str, float]:
    """The islands whose own offers cannot meet their demand."""
    if len(book.topology.islands) < 2 or book.market.links:
        return {}
    lacks = {}
    for period in energy_periods(book):
        if book.demands[period, ENERGY].shortfall_price is not None:
            continue
        for island in book.topology.islands:
            steps = [s for bus in island.at.tolist() for s in book.at_bus[period, ENERGY].get(bus, ())]
            offered_mw = book.offered_mw([step for step in steps if book.sign[step] > 0])
            if (lack_mw := book.topology.demand_mw[period][island.at].sum() - offered_mw) > 1e-7:
                what = f"{island.label} has {'too little' if offered_mw else 'no'} supply"
                lacks[f"period {period}: {what}, and is short by {{}} MW"] = lack_mw
    return lacks
