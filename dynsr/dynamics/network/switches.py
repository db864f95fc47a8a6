"""Everything that changes in one instant: trips, losses in MW, and what relays and triggers do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynsr.dynamics.batch import OVER, TIMED, UNDER
from dynsr.dynamics.network.case import Case
from dynsr.dynamics.network.devices.base import SIGNALS
from dynsr.grid.islands import shares
from dynsr.model import Event
from dynsr.model.topology import branch_index

CENTRE, NO_BRANCH = -1, -1
Change = tuple[str, int, float]
"""A signal, the unit, bus, branch or link that has it, and what is added to it."""
OFF = -np.inf
"""In place of an amount: the signal becomes 0."""


class Switch(NamedTuple):
    """It picks up once its threshold and its RoCoF have been passed for `delay_s`; if timed, at 0 s."""

    changes: tuple[Change, ...]
    after_s: float = 0.0
    """From picking up until it acts."""
    side: int = TIMED
    bus: int = CENTRE
    """Whose frequency it watches; or that of the centre of inertia."""
    threshold_pu: float = 0.0
    delay_s: float = 0.0
    shed_mw: float = 0.0
    stage: str = ""
    branch: int = NO_BRANCH
    """The one that it opens."""
    unit: str = ""
    """For a unit's own relay, that unit."""
    interrupted: tuple[str, float] | None = None
    """The interruptible load that it drops, and its MW."""
    rocof_pu_s: float = 0.0
    ramp_s: float = 0.0
    """The changes grow over this time, and an OFF comes at its end."""


def changed_nodes(case: Case, switch: Switch) -> list[int]:
    """Where each of its changes is felt."""
    return [
        switch.bus if name in ("closed", "link") else int(case.bus[item]) if name in SIGNALS else item
        for name, item, _ in switch.changes
    ]


def _less_load(case: Case, bus: int, share: float) -> tuple[Change, ...]:
    return ("load_p", bus, -share * case.load[bus].real), ("load_q", bus, -share * case.load[bus].imag)


def relays(case: Case) -> list[Switch]:
    """What stands ready in every run. A stage with no bus has a relay at every load."""
    system, loaded = case.system, np.flatnonzero(case.load.real > 0).tolist()
    found = []
    for row in system.ufls:
        level, share = system.speed_pu(row.threshold_hz), row.load_pct / 100
        for bus in loaded if row.bus is None else [system.bus_index[row.bus]]:
            if (shed_mw := share * system.buses[bus].load_mw) > 0:
                changes = _less_load(case, bus, share)
                stage = Switch(changes, row.breaker_s, UNDER, bus, level, row.delay_s, shed_mw, row.stage)
                found.append(stage._replace(rocof_pu_s=(row.rocof_hz_s or 0.0) / system.nominal_hz))
    return [*found, *_triggers(case), *_protection(case)]


def _protection(case: Case) -> Iterator[Switch]:
    system = case.system
    for relay in system.protection:
        if case.running[system.unit_index[relay.unit]]:
            cause = {name: getattr(relay, name) for name in ("below_hz", "above_hz", "rocof_hz_s", "delay_s")}
            event = Event(relay.unit, **cause)
            yield of_event(case, event)._replace(after_s=relay.breaker_s, unit=relay.unit)


def _triggers(case: Case) -> Iterator[Switch]:
    """Each triggered unit's step, and its end when the energy runs out."""
    fleet, system = case.fleet, case.system
    steps_mw, lengths_s = fleet.step_mw_and_length_s(case.flow.p_mw, case.reserve_mw)
    for unit, step_mw, length_s in zip(fleet.triggered.tolist(), steps_mw, lengths_s, strict=True):
        bus, is_load = int(case.bus[unit]), system.units[unit].type == "load"
        if step_mw <= 0 or not (is_load or case.running[unit]):
            continue
        step_mw *= case.settings.response
        if is_load:
            changes = _less_load(case, bus, step_mw / system.buses[bus].load_mw)
        else:
            changes = (("boost", unit, step_mw / fleet.mva[unit]),)
        level = system.speed_pu(fleet.trigger_hz[unit])
        step = Switch(changes, 0.0, UNDER, bus, level, fleet.trigger_delay_s[unit])
        yield step._replace(interrupted=(system.unit_names[unit], step_mw)) if is_load else step
        if length_s < np.inf:
            emptied = ("boost", unit, -(step_mw + case.flow.p_mw[unit]) / fleet.mva[unit])
            yield step._replace(changes=(emptied,), after_s=length_s)


def of_event(case: Case, event: Event) -> Switch:
    """One that frequency sets off watches its own bus, if it has one."""
    system, branch = case.system, NO_BRANCH
    changes: tuple[Change, ...]
    if event.unit is not None:
        unit = system.unit_index[event.unit]
        bus, changes = int(case.bus[unit]), tuple(_unit_loss(case, unit, event))
    elif event.injection is not None:
        bus = system.bus_index[event.injection]
        changes = (("infeed", bus, -system.buses[bus].injection_mw / system.base_mva),)
    elif event.link is not None:
        link = [one.link for one in system.links].index(event.link)
        bus, changes = int(case.link_ends[link, 0]), (("link", link, OFF),)
    elif event.branch is not None:
        branch = branch_index(system.branches, event.branch)
        bus, changes = int(case.network.near[branch]), (("closed", branch, OFF),)
    else:
        bus = CENTRE if event.bus is None else system.bus_index[event.bus]
        changes = tuple(_loss(case, bus, (event.loss_mw or 0.0) / system.base_mva))
    switch = Switch(changes, event.time_s or 0.0, bus=bus, branch=branch, ramp_s=event.ramp_s)
    if not event.conditional:
        return switch
    return switch._replace(
        side=OVER if event.above_hz else UNDER,
        threshold_pu=system.speed_pu(event.level_hz or np.inf),
        delay_s=event.delay_s,
        rocof_pu_s=(event.rocof_hz_s or 0.0) / system.nominal_hz,
    )


def _unit_loss(case: Case, unit: int, event: Event) -> Iterator[Change]:
    share, trips = (event.share_pct or 100) / 100, event.share_pct is None
    if event.ramp_s or not trips:
        if with_response := trips or case.fleet.follows_weather[unit]:
            yield "left", unit, -share
        if case.forming[unit] or not with_response:
            yield "boost", unit, -share * case.flow.p_mw[unit] / case.fleet.mva[unit]
    if trips:
        yield "on", unit, OFF


def _loss(case: Case, bus: int, loss_pu: float) -> Iterator[Change]:
    parts = shares(case.load.real) if bus == CENTRE else np.eye(1, len(case.load), bus)[0]
    for at in np.flatnonzero(parts).tolist():
        if loss_pu >= 0:
            yield "infeed", at, -loss_pu * parts[at]
        else:
            yield from _less_load(case, at, -loss_pu * parts[at] / case.load[at].real)
