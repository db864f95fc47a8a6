"""The market model, as a list of parts. A constraint has its function's name, here and in the docs."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dynsr.markets import auction, contracts, payment, plant, ramps, regions, resources, storage, units
from dynsr.markets.book import Book
from dynsr.markets.network import ac, balance, calls, dc
from dynsr.solver import Rows, Solution


class Part(NamedTuple):
    declare: Callable[[Any, Book], None]
    """Adds its variables. Every part declares before any constraint is built."""
    constraints: tuple[Callable[[Any, Book], Rows], ...]
    applies: Callable[[Book], bool] = lambda book: True
    links_periods: Callable[[Book], bool] = lambda book: False
    """Periods that no part links are solved one by one."""
    cost: Callable[[Any, Book], Any] = lambda block, book: 0
    """$/h, added to either objective."""
    slacks: Callable[[Any, Book], auction.Slacks] = lambda block, book: iter(())
    refine: Callable[[Any, Book, Solution], bool] = lambda block, book, solution: False
    """Adds cuts against an answer, and says whether the model must be solved again."""


PARTS = (
    Part(
        auction.declare,
        (
            auction.minimum_quantity,
            auction.energy_balance,
            auction.reserve_requirement,
            auction.demand_curve,
            auction.reserve_maximum,
            auction.player_capacity,
            auction.exclusive_steps,
        ),
        cost=auction.penalties,
        slacks=auction.slacks,
    ),
    Part(
        plant.declare,
        (
            plant.on_line,
            plant.reserve_share,
            plant.inertia_floor,
            plant.response_headroom,
            plant.response_floor,
        ),
        cost=plant.no_load_cost,
        slacks=plant.slacks,
    ),
    Part(
        ramps.declare,
        (ramps.reserve_ramp, ramps.energy_ramp, ramps.start_stop_power),
        applies=ramps.applies,
        links_periods=ramps.links_periods,
        slacks=ramps.slacks,
    ),
    Part(
        contracts.declare,
        (
            contracts.contract_taken,
            contracts.contract_firm,
            contracts.contract_working,
            contracts.contract_start,
            contracts.minimum_pay,
            contracts.minimum_energy,
            contracts.minimum_hours,
            contracts.maximum_hours,
            contracts.minimum_consecutive_hours,
            contracts.maximum_consecutive_hours,
            contracts.maximum_change,
            contracts.maximum_starts,
        ),
        applies=contracts.applies,
        links_periods=contracts.applies,
        slacks=contracts.slacks,
    ),
    Part(
        regions.declare,
        (
            regions.region_total,
            regions.regional_requirement,
            regions.regional_demand_curve,
            regions.regional_maximum,
            regions.import_backing,
            regions.tie_capacity,
        ),
        applies=regions.applies,
        cost=regions.penalties,
        slacks=regions.slacks,
    ),
    Part(
        resources.declare,
        (resources.must_take, resources.response_within_load),
        applies=resources.applies,
        cost=resources.curtailment_cost,
        slacks=resources.slacks,
    ),
    Part(
        storage.declare,
        (
            storage.storage_mode,
            storage.storage_power,
            storage.state_of_charge,
            storage.reserve_energy,
            storage.long_reserve,
            storage.final_charge,
        ),
        applies=storage.applies,
        links_periods=storage.applies,
        slacks=storage.slacks,
    ),
    Part(
        balance.declare,
        (
            balance.network_losses,
            balance.bus_injection,
            balance.imbalance_placed,
            balance.island_balance,
            balance.traced_cap,
        ),
        applies=balance.applies,
        slacks=balance.slacks,
        refine=balance.refine,
    ),
    Part(
        calls.declare,
        (calls.call_injection, calls.call_size, calls.idle_within_awards),
        applies=balance.applies,
    ),
    Part(dc.declare, (), applies=dc.applies, slacks=dc.slacks, refine=dc.refine),
    Part(ac.declare, (ac.reactive_supply, ac.control_kept), applies=ac.applies),
    Part(
        units.declare,
        (
            units.unit_output,
            units.unit_reserve,
            units.unit_reserve_down,
            units.unit_footroom,
            units.unit_limits,
        ),
        applies=units.applies,
        cost=units.cost,
        slacks=units.slacks,
        refine=units.refine,
    ),
    Part(
        payment.declare,
        (
            payment.one_price,
            payment.price_order,
            payment.within_price,
            payment.bought_at_price,
            payment.payment_bounds,
        ),
        applies=payment.applies,
    ),
)


COUPLINGS = (ramps.energy_ramp, plant.reserve_share, storage.state_of_charge, storage.reserve_energy)
"""Through these an award lets its player earn more elsewhere, so that it may rightly sell below its bid."""


def parts_of(book: Book) -> list[Part]:
    return [part for part in PARTS if part.applies(book)]


def spans_of(book: Book) -> list[list[str]]:
    """The groups of periods that are cleared, and made whole, together."""
    linked = any(part.links_periods(book) for part in parts_of(book))
    return [book.periods] if linked else [[period] for period in book.periods]
