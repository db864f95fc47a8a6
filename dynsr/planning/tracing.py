"""`trace`: whose power each branch carries and each load takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dynsr.formats.loading import Location
from dynsr.grid.islands import bus_list
from dynsr.grid.tracing import NO_FLOW_MW, mixture
from dynsr.markets.results import Clearing
from dynsr.model import Fault, InputError, System
from dynsr.model.market import ENERGY
from dynsr.model.notes import Note, assumption, warning
from dynsr.model.reporting import Result, reports
from dynsr.planning.power_flow import PowerFlow, power_flow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief

CIRCULATING = "(circulating)"


@dataclass(frozen=True, eq=False)
class Tracing(Result):
    """MW, with a column for each source. A source's loads and losses add up to its output."""

    branches: pd.DataFrame
    """A row a branch, adding up to what is sent into it."""
    loads: pd.DataFrame
    """A row for each bus that takes power, adding up to what it takes."""
    losses_mw: pd.Series
    loops: tuple[tuple[str, ...], ...]
    """The buses of each loop that the flow runs round."""
    notes: tuple[Note, ...] = ()

    def plot(self) -> "Figure":
        return reports().tracing_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_tracing(self, folder)

    def _brief(self) -> "Brief":
        return reports().tracing_brief(self)


def trace(
    source: Clearing | PowerFlow | System | Location, period: int | str | None = None, state: str = ENERGY
) -> Tracing:
    """Whose power each branch carries and each load takes, by Bialek's proportional sharing.

    Args:
        source: A market cleared on a network; a `power_flow`; or a system, for the AC power flow at its
            operating point.
        period: The market's period, unless it has only one.
        state: The last of the market's reserves that is called, or energy for none.
    """
    if isinstance(source, Clearing):
        return _traced(_market_flow(source, period, state))
    if period is not None or state != ENERGY:
        raise InputError(Fault("only a market has periods and states", "Leave them out", subject="period"))
    return _traced(source if isinstance(source, PowerFlow) else power_flow(source))


def _market_flow(clearing: Clearing, period: int | str | None, state: str) -> PowerFlow:
    if clearing.flows is None or clearing.buses is None:
        raise InputError(Fault("this market was cleared without a network", "Clear it with network dc or ac"))
    label = clearing.period_label(period)
    flows, buses, awards = (
        table[table["period"].astype(str) == label]
        for table in (clearing.flows, clearing.buses, clearing.awards)
    )
    if state not in (states := buses["state"].unique().tolist()):
        raise InputError(
            Fault("there is no such state", f"Use {', '.join(states)}", subject="state", value=state)
        )
    flows, buses = flows[flows["state"] == state], buses[buses["state"] == state]
    awards = awards[awards["service"].isin([ENERGY, *clearing.market.products.called_in(state)])]
    p_mw = _delivered_mw(clearing, awards, buses).groupby(awards["player"], sort=False).sum()
    at = [clearing.market.player_named[name].bus for name in p_mw.index]
    load_mw = buses["demand_mw"] - buses["unserved_mw"] + buses["spilled_mw"] + buses["drawn_mw"]
    if "v_pu" in buses:
        shunt_mw = buses["bus"].map({bus.bus: bus.shunt_mw for bus in clearing.market.buses})
        load_mw += shunt_mw * buses["v_pu"] ** 2
    units = pd.DataFrame({"unit": p_mw.index, "bus": at, "p_mw": p_mw.to_numpy()})
    return PowerFlow(units, buses.assign(load_mw=load_mw), flows)


def _delivered_mw(clearing: Clearing, awards: pd.DataFrame, buses: pd.DataFrame) -> pd.Series:
    """What stays idle at a bus comes off its awards of reserve in proportion."""
    at = awards["player"].map({name: player.bus for name, player in clearing.market.player_named.items()})
    mw = awards["mw"].where(awards["service"].isin(clearing.market.products.upward), -awards["mw"])
    reserve_mw = mw.where(awards["service"] != ENERGY, 0.0)
    share = (reserve_mw / reserve_mw.groupby(at).transform("sum")).fillna(0.0)
    return mw - share * at.map(buses.set_index("bus")["idle_mw"])


def _traced(flow: PowerFlow) -> Tracing:
    """A unit that draws power is a load, and a negative load is a source."""
    names, net_mw = pd.Index(flow.buses["bus"], name="bus"), flow.buses["load_mw"].to_numpy()
    unit_bus, p_mw = names.get_indexer(flow.units["bus"]), flow.units["p_mw"].to_numpy()
    load_mw = np.maximum(net_mw, 0.0) + np.bincount(unit_bus, np.maximum(-p_mw, 0.0), len(names))
    running, infeeds = p_mw > NO_FLOW_MW, np.flatnonzero(net_mw < -1e-6)
    sources = [*flow.units["unit"][running], *(f"(infeed at {names[bus]})" for bus in infeeds), CIRCULATING]
    ends = np.array([names.get_indexer(flow.branches[end]) for end in ("from_bus", "to_bus")])
    entering_mw = flow.branches[["from_mw", "to_mw"]].to_numpy(float).T
    source_mw = np.append(p_mw[running], -net_mw[infeeds])
    mixed = mixture(len(names), np.append(unit_bus[running], infeeds), source_mw, ends, entering_mw)

    branches = pd.DataFrame(mixed.in_branches_mw, pd.Index(flow.branches["branch"], name="branch"), sources)
    loads = pd.DataFrame(mixed.at_bus * load_mw[:, None], names, sources)[load_mw > 1e-6]
    # What enters a branch has its own bus's mix, and what leaves has the sender's.
    mixes = mixed.at_bus[np.where(entering_mw > 0, ends, mixed.sender)]
    losses_mw = pd.Series(np.einsum("eb,ebs->s", entering_mw, mixes), sources, name="losses_mw")
    loops = tuple(tuple(names[loop]) for loop in mixed.loops)
    notes = [
        assumption(
            "loop_flow", f"The flow runs in a loop round {bus_list(loop)}; the shares allow for it.", loop
        )
        for loop in loops
    ]
    if branches[CIRCULATING].to_numpy().max(initial=0) > 1e-6:
        notes.append(
            warning("circulating_flow", f"some flow comes from no source. It stands under {CIRCULATING}.")
        )
    else:
        sources.pop()
    return Tracing(branches[sources], loads[sources], losses_mw[sources], loops, (*notes, *flow.notes))
