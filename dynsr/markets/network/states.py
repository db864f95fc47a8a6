"""The states in which a network can be: on energy alone, and after each further reserve is called."""

from collections.abc import Iterator
from typing import NamedTuple

from dynsr.grid.dc import DcNetwork
from dynsr.grid.island_network import IslandNetwork
from dynsr.grid.islands import shares
from dynsr.markets.topology import Topology
from dynsr.model.fields import Array
from dynsr.model.market import ENERGY
from dynsr.model.products import Products


class NetworkState(NamedTuple):
    """One island in one period and state. A state has the name of the last service called in it."""

    period: str
    state: str
    island: IslandNetwork
    slack_share: Array
    """On energy alone, the loads. Once reserve is called, where it is drawn."""
    label: str

    @property
    def dc(self) -> DcNetwork:
        return self.island.dc.with_centre(self.slack_share)


def state_label(products: Products, state: str) -> str:
    if state == ENERGY:
        return "on energy alone"
    return (
        f"with {state} called"
        if len(products.called_in(state)) == 1
        else f"with reserve up to {state} called"
    )


def upward_in(products: Products, state: str) -> set[str]:
    """The services by which players raise their output, or give up load, in a state."""
    return {ENERGY, *products.called_in(state)} & products.upward


def cases_of(topology: Topology, period: str, states: list[str]) -> Iterator[NetworkState]:
    products = topology.market.products
    for state in states:
        label = f"period {period}, {state_label(products, state)}"
        drawn, load_mw = topology.drawn_share(period, products.called_in(state)), topology.rigid_mw(period)
        for island in topology.islands:
            yield NetworkState(period, state, island, shares(drawn[island.at], load_mw[island.at]), label)
