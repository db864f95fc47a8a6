"""`power_flow`: the flows and voltages at a system's operating point."""

from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from dynsr.formats.loading import Location, checked, load
from dynsr.grid.ac import AcNetwork, Schedule
from dynsr.grid.dc import DcNetwork
from dynsr.grid.islands import shares
from dynsr.grid.voltage_control import set_points
from dynsr.model import Fault, InputError, System, Unit
from dynsr.model.checks import name_remedy
from dynsr.model.fields import Array
from dynsr.model.notes import Note, warning
from dynsr.model.reporting import Result, reports
from dynsr.model.topology import branch_labels, link_flows_mw, link_infeeds_mw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsr.report.briefs import Brief


@dataclass(frozen=True, eq=False)
class PowerFlow(Result):
    units: pd.DataFrame
    """unit, bus, p_mw: the outputs once the slack is taken up."""
    buses: pd.DataFrame
    """bus, load_mw (with its shunt, less other infeeds); for AC also v_pu, angle_deg, supplied_mvar."""
    branches: pd.DataFrame
    """branch, from_bus, to_bus, from_mw, to_mw (what enters at each end); for AC also from_mvar, to_mvar."""
    notes: tuple[Note, ...] = ()

    @property
    def losses_mw(self) -> float:
        return float(self.branches[["from_mw", "to_mw"]].to_numpy().sum())

    def plot(self) -> "Figure":
        """The largest flows and, for AC, the voltages furthest from 1 pu."""
        return reports().power_flow_figure(self)

    def _write(self, folder: str | Path) -> None:
        reports().write_power_flow(self, folder)

    def _brief(self) -> "Brief":
        return reports().power_flow_brief(self)


def power_flow(
    system: System | Location,
    network: Literal["ac", "dc"] = "ac",
    slack: str | None = None,
    reactive_limits: bool = True,
) -> PowerFlow:
    """Flows and voltages at the units' p_mw.

    Args:
        system: A System, or a name or path that `load` takes.
        network: "ac", or the lossless "dc".
        slack: The unit that balances the rest of its area; by default all do, by their output.
        reactive_limits: In AC, a bus gives up its voltage when its units reach their Mvar limits.
    """
    system = checked(load(system))
    _check(system, network, slack)
    p_mw = system.column("p_mw", 0.0)
    grid = DcNetwork(system)
    of_unit, link_mw = grid.areas.of_unit, link_flows_mw(system, p_mw)
    taking = np.zeros(len(p_mw))
    for area in np.unique(of_unit):
        taking[of_unit == area] = shares(p_mw[of_unit == area])
    if slack is not None:
        taking[of_unit == of_unit[system.unit_index[slack]]] = 0.0
        taking[system.unit_index[slack]] = 1.0
    units = pd.DataFrame({"unit": system.unit_names, "bus": [unit.bus for unit in system.units]})
    buses = pd.DataFrame({"bus": list(system.bus_index)})
    ends = {key: [getattr(branch, key) for branch in system.branches] for key in ("from_bus", "to_bus")}
    branches = pd.DataFrame({"branch": branch_labels(system.branches)} | ends)
    blank = PowerFlow(units, buses, branches, system.notes)
    infeeds_mw = link_infeeds_mw(system, link_mw)
    if network == "ac":
        if len(grid.areas) > 1:
            problem = "the AC power flow is of one synchronous area"
            raise InputError(Fault(problem, "Use the dc one, or simulate on the network", subject="network"))
        return _ac(system, infeeds_mw, taking, reactive_limits, blank)
    p_mw = p_mw - taking * (grid.inside @ grid.injections_mw(p_mw, link_mw))[of_unit]
    flows_mw = grid.flows_mw(p_mw, link_mw)
    tables = units.assign(p_mw=p_mw), buses.assign(load_mw=grid.demand_mw - infeeds_mw)
    return PowerFlow(*tables, branches.assign(from_mw=flows_mw, to_mw=-flows_mw), system.notes)


def _check(system: System, network: str, slack: str | None) -> None:
    faults = []
    if network not in ("ac", "dc"):
        faults.append(Fault("there is no such power flow", "Use ac or dc", subject="network", value=network))
    if slack is not None and slack not in system.unit_index:
        remedy = name_remedy(slack, system.unit_names, "units")
        faults.append(Fault("there is no such unit", remedy, subject="slack", value=slack))
    if slack is None and not (system.column("p_mw", 0.0) > 0).any():
        faults.append(Fault("no unit has an output", "Fill in the operating point", "units", column="p_mw"))
    if faults:
        raise InputError(faults)


def _runs(unit: Unit) -> bool:
    return bool(unit.p_mw) or unit.always_online or unit.type == "condenser" or unit.p_max_mw == 0


def _ac(
    system: System, infeeds_mw: Array, taking: Array, reactive_limits: bool, blank: PowerFlow
) -> PowerFlow:
    at_bus = np.array([system.bus_index[unit.bus] for unit in system.units])
    running = np.array([_runs(unit) for unit in system.units]) | (taking > 0)

    def summed(values: Array) -> Array:
        return np.bincount(at_bus[running], values[running], len(system.buses)).astype(float)

    v_pu, regulation = set_points(system, running)
    load_mw = np.array([bus.load_mw - bus.injection_mw for bus in system.buses]) - infeeds_mw
    load_mvar, p_mw = np.array([bus.load_mvar for bus in system.buses]), system.column("p_mw", 0.0)
    schedule = Schedule(summed(p_mw) - load_mw, -load_mvar, v_pu, summed(taking), regulation)
    grid = AcNetwork(system.buses, system.branches, system.base_mva)
    low, high = summed(system.column("q_min_mvar", -np.inf)), summed(system.column("q_max_mvar", np.inf))
    state = grid.solve_within(schedule, (low, high)) if reactive_limits else grid.solve(schedule)

    support, (first, second) = state.support_mvar, state.end_mva.reshape(2, -1)
    beyond = list(compress(grid.names, (support > high + 1e-5) | (support < low - 1e-5)))
    warnings = (
        [warning("reactive_limits", "reactive limits are passed at bus {names}.", beyond)] if beyond else []
    )
    return replace(
        blank,
        units=blank.units.assign(p_mw=p_mw - taking * state.slack_mw),
        buses=blank.buses.assign(
            load_mw=load_mw + grid.shunt.real * state.v_pu**2,
            v_pu=state.v_pu,
            angle_deg=np.degrees(state.angle_rad),
            supplied_mvar=support,
        ),
        branches=blank.branches.assign(
            from_mw=first.real, to_mw=second.real, from_mvar=first.imag, to_mvar=second.imag
        ),
        notes=(*warnings, *blank.notes),
    )
