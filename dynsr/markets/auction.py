"""What every market has: steps, requirements and each player's cap."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from dynsr.markets.book import Book, Demand, Lot
from dynsr.model.market import ENERGY
from dynsr.solver import Rows, weighted_sum

Slacks = Iterator[tuple[str, Any, float]]
"""To explain an infeasible market: a sentence with {} for the amount, a variable held at 0, and a weight."""


def total(block: Any, steps: Sequence[int]) -> Any:
    """The MW accepted of these steps."""
    awards = block.awards
    return LinearExpression([awards[step] for step in steps])


def net_sales(block: Any, book: Book, lot: Lot) -> Any:
    steps = book.steps[lot]
    if lot[1] != ENERGY:
        return total(block, steps)
    return weighted_sum(book.sign[steps].tolist(), [block.awards[step] for step in steps])


def open_priced_slacks(demands: Mapping[Any, Demand], shortfall: Any, surplus: Any) -> None:
    for key, demand in demands.items():
        if demand.shortfall_price is not None:
            shortfall[key].setub(demand.mw)
        if demand.surplus_price is not None and (key[1] == ENERGY or demand.max_mw is not None):
            surplus[key].setub(None)


def _rises(demands: Mapping[Any, Demand]) -> dict[Any, tuple[float, float]]:
    return {(*key, k): rise for key, demand in demands.items() for k, rise in enumerate(demand.rises)}


def deeper_shortfalls(demands: Mapping[Any, Demand]) -> Any:
    """How far a shortfall reaches into each dearer step of its demand curve."""
    return pyo.Var(list(_rises(demands)), bounds=(0, None))


def curve_rows(demands: Mapping[Any, Demand], shortfall: Any, deeper: Any) -> Rows:
    for key, (from_mw, _) in _rises(demands).items():
        yield key, shortfall[key[:-1]] - deeper[key] <= from_mw


def penalty_cost(demands: Mapping[Any, Demand], shortfall: Any, deeper: Any, surplus: Any) -> Any:
    short = weighted_sum([demand.shortfall_price or 0 for demand in demands.values()], shortfall.values())
    short += weighted_sum([rise for _, rise in _rises(demands).values()], deeper.values())
    return short + weighted_sum([demand.surplus_price or 0 for demand in demands.values()], surplus.values())


def unpriced_slacks(book: Book, demands: Mapping[Any, Demand], shortfall: Any, surplus: Any) -> Slacks:
    for key, demand in demands.items():
        period, service, *region = key
        what = f"period {period}: {service}" + (f" in region {region[0]}" if region else "")
        if demand.shortfall_price is None:
            # Energy gives way last, so that a lack of reserve is not blamed on it.
            weight = (
                2.0 if service == ENERGY else 1.0 + 0.01 * (len(book.products) - book.services.index(service))
            )
            yield f"{what} is short by {{}} MW", shortfall[key], weight
        if demand.surplus_price is None:
            yield f"{what} is over by {{}} MW", surplus[key], 3.0


def declare(block: Any, book: Book) -> None:
    block.award = pyo.Var(range(len(book.offers)), domain=pyo.Reals)
    block.awards = list(block.award.values())
    for award, offer in zip(block.awards, book.offers, strict=True):
        award.lower, award.upper = 0.0, offer.max_mw
    block.accepted = pyo.Var([s for s, offer in enumerate(book.offers) if offer.min_mw], domain=pyo.Binary)

    lots = list(book.demands)
    block.shortfall, block.surplus = pyo.Var(lots, bounds=(0, 0)), pyo.Var(lots, bounds=(0, 0))
    open_priced_slacks(book.demands, block.shortfall, block.surplus)
    block.deeper = deeper_shortfalls(book.demands)
    block.cascaded = pyo.Var([lot for lot in lots if lot[1] in book.lesser], bounds=(0, None))
    block.losses = pyo.Var(book.periods if book.rules.buys_losses else [])
    # Opened a little for pricing, so that a dual is the cost of the last MW and not of the next.
    block.reserve_relief = pyo.Var(bounds=(0, 0))
    block.energy_relief = pyo.Var(book.periods if ENERGY in book.services else [], bounds=(0, 0))


def minimum_quantity(block: Any, book: Book) -> Rows:
    for step, accepted in block.accepted.items():
        offer = book.offers[step]
        yield (step, "least"), block.award[step] - offer.min_mw * accepted >= 0
        yield (step, "most"), block.award[step] - offer.max_mw * accepted <= 0


def energy_balance(block: Any, book: Book) -> Rows:
    for lot, demand in book.demands.items():
        if lot[1] == ENERGY:
            traded = demand.mw > 0 or (book.sign[book.steps[lot]] < 0).any()
            slack = block.shortfall[lot] - block.surplus[lot] + float(traded) * block.energy_relief[lot[0]]
            if lot[0] in block.losses:
                slack -= block.losses[lot[0]]
            if book.market.links:
                slack -= block.link_flows[lot[0]].losses
            yield lot, net_sales(block, book, lot) + slack == demand.mw


def reserve_requirement(block: Any, book: Book) -> Rows:
    for lot, demand in book.demands.items():
        period, service = lot
        if service != ENERGY:
            cover = total(block, book.steps[lot]) + block.shortfall[lot]
            if service in book.better:
                cover += block.cascaded[period, book.better[service]]
            if service in book.lesser:
                cover -= block.cascaded[lot]
            yield lot, cover + float(demand.mw > 0) * block.reserve_relief >= demand.mw


def demand_curve(block: Any, book: Book) -> Rows:
    return curve_rows(book.demands, block.shortfall, block.deeper)


def reserve_maximum(block: Any, book: Book) -> Rows:
    for lot, demand in book.demands.items():
        if demand.max_mw is not None:
            yield lot, total(block, book.steps[lot]) - block.surplus[lot] <= demand.max_mw


def player_capacity(block: Any, book: Book) -> Rows:
    players = book.market.player_named
    for period, player in book.sellers:
        capacity_mw = book.market.capacity_mw(period, players[player])
        if capacity_mw is not None and not players[player].is_store:
            steps = book.sales(period, player, book.products.upward)
            if book.offered_mw(steps) > capacity_mw:
                yield (period, player), total(block, steps) <= capacity_mw


def exclusive_steps(block: Any, book: Book) -> Rows:
    """Steps of which no two fit within the player's cap. Implied by the rest; it shortens the search."""
    if not len(block.accepted):
        return
    for period, name in book.sellers:
        player = book.market.player_named[name]
        if (capacity_mw := book.market.capacity_mw(period, player)) is not None and not player.is_store:
            steps = book.sales(period, name, book.products.upward)
            lumps = sorted((book.offers[step].min_mw, step) for step in steps if book.offers[step].min_mw)
            while len(lumps) > 1 and lumps[0][0] + lumps[1][0] <= capacity_mw + 1e-6:
                del lumps[0]
            if len(lumps) > 1:
                yield (period, name), pyo.quicksum(block.accepted[step] for _, step in lumps) <= 1


def penalties(block: Any, book: Book) -> Any:
    return penalty_cost(book.demands, block.shortfall, block.deeper, block.surplus)


def slacks(block: Any, book: Book) -> Slacks:
    return unpriced_slacks(book, book.demands, block.shortfall, block.surplus)
