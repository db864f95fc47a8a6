"""The compiled integrator: the swing equation and the relays, for LANES runs at a time.

Runs lie on the innermost axis, so each governor's step is vectorised across them. Speed is predicted, the
governors are stepped on the prediction, and the trapezoid rule corrects it. A run in which something
switches is then taken through that step again, instant by instant.

Each synchronous area has a lane (see `areas`). With `parts` None, Numba leaves out all the code for that.

Numba's cache watches one file, so all the compiled code and its constants stay in this one.
"""

from typing import NamedTuple

import numpy as np

from dynsr.dynamics.compiling import call_step, inner, lean
from dynsr.model.fields import Array, Flags, Indices

LANES, VECTOR = 32, 8
WEIGHT_ROW, OUTPUT_ROW = 0, 1

# Rows of the lanes' state, as offsets. Speeds are per unit changes since the start; INERTIA is 2·ΣH·S.
SPEED, SLOPE, BEND, FORESEEN, POWER, OLD_POWER, NEW_SPEED, NEW_SLOPE = range(0, 8 * LANES, LANES)
INERTIA, BALANCE, DAMPING, LOW, HIGH, NEXT_S, ALIVE = range(8 * LANES, 15 * LANES, LANES)
NADIR, NADIR_S, PEAK, ROCOF, FINAL, FELL_S, ENDED = range(15 * LANES, 22 * LANES, LANES)
DELIVERY, SYNTHETIC, FORMING, PEAK_S, KNOCKED_MW, TAKEOVER_MW = range(22 * LANES, 28 * LANES, LANES)
# While losses grow, BALANCE and DAMPING hold their values at the end of the step, and these their rates.
BALANCE_RATE, DAMPING_RATE, RAMPS, STATE_SIZE = range(28 * LANES, 32 * LANES, LANES)
FIGURES = 10

IDLE, TIMING, PICKED_UP, DONE = range(4)
RAMP_ENDS, STEEP_FROM, STEEP_UNTIL = range(3)
"""A relay past its threshold is TIMING, but its timer runs only while its RoCoF is passed too."""
NO_INERTIA_MWS = 1e-6
RUNAWAY_PU_S = 1e3
BYTES = 8
LEAST_SWING_PU = 1e-4
LASTING_SHARE = 0.7
"""Of a swing, from one turn to the next. Less is a damping ratio above 0.11, and dies away."""
RIPPLE_SHARE, MANY_TURNS = 0.25, 4
OPENS_BRANCH, ROUNDING_MW = -2, 1e-7
FLOW, LEAST, MOST, GAIN, LAG, LOSS = range(6)


class Governors(NamedTuple):
    calls: Indices
    """For each model: its address, its first row, its first constant and its number of units."""
    constants: Array
    start: Array
    """[operating point, row]"""
    first_row: Indices
    """For each unit; -1 without a governor."""


class Plant(NamedTuple):
    """[operating point, unit] arrays are 0 for a unit off line."""

    p_mw: Array
    inertia: Array
    damping: Array
    forming: Array
    """1 for a unit that forms the grid."""
    fewest_forming: float
    """With fewer of those the system collapses: 1, or 0 for a system that has none."""
    synthetic_units: Indices
    synthetic: Array
    """[operating point, synthetic unit, (inertia, room down, room up)]"""
    load_mw: float
    load_damping: float
    collapse_pu: float
    nominal_hz: float
    takeover_s: float
    collapse_high_pu: float
    start_hz: float
    relay_window_s: float
    rocof_window_s: float
    follows_weather: Flags
    """For each unit: what takes a share of its output takes that share of its response too."""
    watched_s: float
    """Until then a product may yet stop delivering, so a run that has recovered still goes on."""


class Runs(NamedTuple):
    point: Indices
    dwell_s: Array
    factors: Array
    takeover_mw: Array
    sheds: Flags
    owner: Indices
    side: Indices
    threshold_pu: Array
    rocof_pu_s: Array
    delay_s: Array
    after_s: Array
    power_mw: Array
    load_mw: Array
    unit: Indices
    share: Array
    stays: Flags
    ramp_s: Array


class Results(NamedTuple):
    figures: Array
    """[run, (nadir, its time, peak, final, RoCoF, sustained, alive, swing, time of peak, sustained high)]"""
    acted_s: Array
    """[run, switch]"""
    checkpoints_hz: Array
    """[sample, run] at even times, like the next."""
    frequency_hz: Array
    response_mw: Array
    """[run, unit] at the horizon; or with no columns."""


class Parts(NamedTuple):
    """Those of the batch, and then what changes during a run. Its switches' MW and units do too."""

    size: Indices
    home: Indices
    """Its own part. The run of part p is at `run - home + p`, and so is the lane, if there are links."""
    of_unit: Indices
    load_mw: Array
    export_mw: Array
    lost_mw: Array
    ends: Indices
    link: Indices
    power_mw: Array
    shed_load_mw: Array
    link_switch: Indices
    links: Array
    present: Flags
    """[run, part], like the next, which is room to work in."""
    joined: Flags
    applied: Flags
    """[run, switch]"""
    cut_off: Flags
    response_mw: Array
    """[run, link], like the next two."""
    final_mw: Array
    tripped_s: Array


class Lanes(NamedTuple):
    state: Array
    work: Array
    status: Indices
    """[lane, switch]"""
    due_s: Array
    """[lane, switch]: when its timer ends, or when it acts."""
    tripped: Indices
    """[lane, unit]"""
    lost_share: Array
    """[lane, unit]: of its output, while it is still on line."""
    times_s: Array
    """[lane, switch, RAMP_ENDS…STEEP_UNTIL]"""


@inner
def _step_governors(governors: Governors, work: Array, lanes: int, state: Array) -> None:
    calls = governors.calls
    work_at, constants_at = np.int64(work.ctypes.data), np.int64(governors.constants.ctypes.data)
    state_at = np.int64(state.ctypes.data)
    lanes = -(-lanes // VECTOR) * VECTOR  # idle lanes cost less than a scalar tail
    for lane in range(lanes):
        state[POWER + lane] = 0.0
    for model in range(len(calls)):
        call_step(
            calls[model, 0],
            work_at + BYTES * LANES * calls[model, 1],
            constants_at + BYTES * calls[model, 2],
            calls[model, 3],
            lanes,
            state_at + BYTES * FORESEEN,
            state_at + BYTES * POWER,
        )


@inner
def _slope(net_mw: float, lane: int, point: int, plant: Plant, first_row: Indices, at: Lanes) -> float:
    """Solve M·slope + Σ synthetic inertial power = net, where each converter stops at its limit."""
    size, delivery = 0.0, at.state[DELIVERY + lane]
    for _ in range(len(plant.synthetic_units) + 1):
        inertia, left_mw = at.state[INERTIA + lane], abs(net_mw)
        for k in range(len(plant.synthetic_units)):
            unit = plant.synthetic_units[k]
            if at.tripped[lane, unit]:
                continue
            used_mw = at.work[(first_row[unit] + OUTPUT_ROW) * LANES + lane] if first_row[unit] >= 0 else 0.0
            down_mw = delivery * plant.synthetic[point, k, 1] + used_mw
            up_mw = delivery * plant.synthetic[point, k, 2] - used_mw
            imitated = at.state[SYNTHETIC + lane] * plant.synthetic[point, k, 0]
            room_mw = max(up_mw if net_mw < 0 else down_mw, 0.0)
            if imitated * size > room_mw:
                left_mw -= room_mw
            else:
                inertia += imitated
        size = min(left_mw / max(inertia, NO_INERTIA_MWS), RUNAWAY_PU_S)
    return -size if net_mw < 0 else size


@inner
def _scale_response(kept: float, unit: int, lane: int, first_row: Indices, at: Lanes) -> None:
    if first_row[unit] >= 0:
        output = (first_row[unit] + OUTPUT_ROW) * LANES + lane
        at.state[POWER + lane] -= (1 - kept) * at.work[output]
        at.state[OLD_POWER + lane] -= (1 - kept) * at.work[output]
        at.work[output] *= kept
        at.work[(first_row[unit] + WEIGHT_ROW) * LANES + lane] *= kept


@inner
def _change(k: int, run: int, runs: Runs, plant: Plant) -> tuple[float, float]:
    """In the balance and the damping, apart from what a unit takes away as it trips."""
    power_mw, unit = runs.power_mw[run, k], runs.unit[run, k]
    if unit >= 0 and (runs.stays[run, k] or runs.ramp_s[run, k] > 0):
        power_mw -= runs.share[run, k] * plant.p_mw[runs.point[run], unit]
    return power_mw, -runs.factors[run, 1] * plant.load_damping * runs.load_mw[run, k]


@inner
def _turn_ramp(
    way: float, span_s: float, k: int, lane: int, run: int, runs: Runs, plant: Plant, at: Lanes
) -> None:
    """Start it (1) or stop it (-1), `span_s` before the end of the step."""
    power_mw, damping_mw = _change(k, run, runs, plant)
    per_s = way / runs.ramp_s[run, k]
    at.state[RAMPS + lane] += way
    at.state[BALANCE_RATE + lane] += power_mw * per_s
    at.state[BALANCE + lane] += power_mw * per_s * span_s
    at.state[DAMPING_RATE + lane] += damping_mw * per_s
    at.state[DAMPING + lane] += damping_mw * per_s * span_s


@inner
def _trip(
    unit: int, end_s: float, lane: int, run: int, runs: Runs, plant: Plant, first_row: Indices, at: Lanes
) -> None:
    state, point = at.state, runs.point[run]
    at.tripped[lane, unit] = 1
    state[BALANCE + lane] -= (1 - at.lost_share[lane, unit]) * plant.p_mw[point, unit]
    state[INERTIA + lane] -= runs.factors[run, 0] * plant.inertia[point, unit]
    state[DAMPING + lane] -= plant.damping[point, unit]
    state[FORMING + lane] -= plant.forming[point, unit]
    _scale_response(0.0, unit, lane, first_row, at)
    for k in range(len(runs.owner)):
        if runs.owner[k] == unit:
            if at.status[lane, k] == DONE and at.due_s[lane, k] < np.inf:
                state[BALANCE + lane] -= runs.power_mw[run, k]
            else:
                at.status[lane, k], at.due_s[lane, k] = DONE, np.inf
        elif runs.unit[run, k] == unit and at.times_s[lane, k, RAMP_ENDS] < np.inf:
            # The rest of its own ramp goes at once.
            _turn_ramp(-1.0, end_s - at.times_s[lane, k, RAMP_ENDS], k, lane, run, runs, plant, at)
            at.times_s[lane, k, RAMP_ENDS] = np.inf


@inner
def _act(
    k: int, end_s: float, lane: int, run: int, runs: Runs, plant: Plant, first_row: Indices, at: Lanes
) -> None:
    state, unit, ramp_s = at.state, runs.unit[run, k], runs.ramp_s[run, k]
    at.status[lane, k] = DONE
    if unit >= 0 and at.tripped[lane, unit]:
        return
    if runs.side[run, k] != 0 and runs.owner[k] < 0 and not runs.sheds[k]:
        state[KNOCKED_MW + lane] -= runs.power_mw[run, k]
        if unit >= 0:
            share = min(runs.share[run, k], 1 - at.lost_share[lane, unit])
            state[KNOCKED_MW + lane] += share * plant.p_mw[runs.point[run], unit]
    if unit >= 0 and (runs.stays[run, k] or ramp_s > 0):
        at.lost_share[lane, unit] += runs.share[run, k]
        if plant.follows_weather[unit] or not runs.stays[run, k]:
            _scale_response(1 - runs.share[run, k], unit, lane, first_row, at)
    elif unit >= 0:
        _trip(unit, end_s, lane, run, runs, plant, first_row, at)
    if ramp_s > 0:
        at.times_s[lane, k, RAMP_ENDS] = at.due_s[lane, k] + ramp_s
        _turn_ramp(1.0, end_s - at.due_s[lane, k], k, lane, run, runs, plant, at)
    else:
        power_mw, damping_mw = _change(k, run, runs, plant)
        state[BALANCE + lane] += power_mw
        state[DAMPING + lane] += damping_mw


@inner
def _fed_mw(end: int, flow_mw: float, change_mw: float, loss: float) -> float:
    """What a change in a link's flow feeds into one of its ends. The receiving end bears the losses."""
    way = 2 * end - 1
    return way * change_mw - loss * (max(way * (flow_mw + change_mw), 0.0) - max(way * flow_mw, 0.0))


@inner
def _links_mw(lane: int, run: int, parts: Parts, at: Lanes) -> float:
    """What the links' response feeds into this lane."""
    total_mw, links = 0.0, parts.links
    for link in range(links.shape[1]):
        change_mw = at.state[DELIVERY + lane] * parts.response_mw[run, link]
        for end in range(2):
            if parts.present[run, parts.ends[run, parts.link_switch[run, link], end]]:
                total_mw += _fed_mw(end, links[run, link, FLOW], change_mw, links[run, link, LOSS])
    return total_mw


@inner
def _step_links(
    step_s: float, lanes: int, first: int, runs: Runs, plant: Plant, parts: Parts, at: Lanes
) -> None:
    """A link that has tripped in another lane, or lost an end, trips here as of that time.

    One call serves all the lanes, since passing these tuples costs more than the step.
    """
    state, links, ends, response_mw = at.state, parts.links, parts.ends, parts.response_mw
    for link in range(links.shape[1]):
        steps = max(links[first, link, LAG] / step_s, 1e-30)
        settled = -np.expm1(-1 / steps)
        for lane in range(lanes):
            run = first + lane
            if not state[ALIVE + lane] or parts.tripped_s[run, link] < np.inf:
                continue
            k, tripped_s, old_mw, new_mw = parts.link_switch[run, link], np.inf, 0.0, 0.0
            for end in range(2):
                other = lane - parts.home[run] + ends[run, k, end]
                tripped_s = min(tripped_s, parts.tripped_s[first + other, link])
                if not state[ALIVE + other] and not state[ENDED + other]:
                    tripped_s = min(
                        tripped_s, state[(NADIR_S if state[SPEED + other] < 0 else PEAK_S) + other]
                    )
                old_mw += (1 - 2 * end) * links[run, link, GAIN] * state[SPEED + other]
                new_mw += (1 - 2 * end) * links[run, link, GAIN] * state[FORESEEN + other]
            change_mw = response_mw[run, link]
            if tripped_s < np.inf:
                at.status[lane, k], at.due_s[lane, k] = PICKED_UP, tripped_s
                _watch(lane, run, runs, plant, at)
            else:
                change_mw += (old_mw - change_mw) * settled + (new_mw - old_mw) * (1 - steps * settled)
                change_mw = min(max(change_mw, links[run, link, LEAST]), links[run, link, MOST])
                response_mw[run, link] = change_mw
            change_mw *= state[DELIVERY + lane]
            for end in range(2):
                if parts.present[run, ends[run, k, end]]:
                    state[POWER + lane] += _fed_mw(
                        end, links[run, link, FLOW], change_mw, links[run, link, LOSS]
                    )


@inner
def _drop(
    part: int,
    end_s: float,
    lane: int,
    run: int,
    runs: Runs,
    plant: Plant,
    parts: Parts,
    first_row: Indices,
    at: Lanes,
) -> None:
    """Take a part out of the lane: its units, its load, its export and all that has happened in it."""
    state, damping = at.state, runs.factors[run, 1] * plant.load_damping
    parts.present[run, part] = False
    for unit in range(plant.p_mw.shape[1]):
        if parts.of_unit[run, unit] == part:
            if not at.tripped[lane, unit]:
                _trip(unit, end_s, lane, run, runs, plant, first_row, at)
            state[BALANCE + lane] += plant.p_mw[runs.point[run], unit]
    state[BALANCE + lane] -= parts.export_mw[run, part]
    state[KNOCKED_MW + lane] += parts.export_mw[run, part] - parts.lost_mw[run, part]
    state[DAMPING + lane] -= damping * parts.load_mw[run, part]
    for k in range(len(runs.owner)):
        power_mw, load_mw = parts.power_mw[run, k, part], parts.shed_load_mw[run, k, part]
        to_go_s, unit = at.times_s[lane, k, RAMP_ENDS] - end_s, runs.unit[run, k]
        if to_go_s < np.inf:
            _turn_ramp(-1.0, -to_go_s, k, lane, run, runs, plant, at)
        if parts.applied[run, k]:
            state[BALANCE + lane] -= power_mw * (runs.owner[k] < 0)
            state[DAMPING + lane] += damping * load_mw
            if runs.side[run, k] != 0 and runs.owner[k] < 0 and not runs.sheds[k]:
                state[KNOCKED_MW + lane] += power_mw
                if unit >= 0 and parts.of_unit[run, unit] == part:
                    state[KNOCKED_MW + lane] -= runs.share[run, k] * plant.p_mw[runs.point[run], unit]
        runs.power_mw[run, k] -= power_mw
        runs.load_mw[run, k] -= load_mw
        if unit >= 0 and parts.of_unit[run, unit] == part:
            runs.unit[run, k] = -1
        if to_go_s < np.inf:
            _turn_ramp(1.0, -to_go_s, k, lane, run, runs, plant, at)
        felt = False
        for other in range(parts.size[run]):
            there = other == parts.ends[run, k, 0] or other == parts.ends[run, k, 1]
            felt |= parts.present[run, other] and (there or parts.power_mw[run, k, other] != 0)
        if not felt and at.status[lane, k] != DONE:
            at.status[lane, k], at.due_s[lane, k] = DONE, np.inf


@inner
def _separate(
    end_s: float, lane: int, run: int, runs: Runs, plant: Plant, parts: Parts, first_row: Indices, at: Lanes
) -> bool:
    """Drop each part that no closed branch joins to the lane's own. Says if there is any."""
    joined, dropped = parts.joined[run], False
    for part in range(parts.size[run]):
        joined[part] = part == parts.home[run]
    for _ in range(parts.size[run]):
        for k in range(len(runs.owner)):
            if parts.link[run, k] == OPENS_BRANCH and not parts.applied[run, k]:
                one, other = parts.ends[run, k, 0], parts.ends[run, k, 1]
                joined[one] = joined[other] = joined[one] or joined[other]
    for part in range(parts.size[run]):
        if parts.present[run, part] and not joined[part]:
            _drop(part, end_s, lane, run, runs, plant, parts, first_row, at)
            dropped = True
    if abs(at.state[BALANCE + lane]) < ROUNDING_MW:
        at.state[BALANCE + lane] = 0.0
    return dropped


@inner
def _act_among_parts(
    k: int,
    end_s: float,
    lane: int,
    run: int,
    runs: Runs,
    plant: Plant,
    parts: Parts,
    first_row: Indices,
    at: Lanes,
) -> None:
    state, unit, link = at.state, runs.unit[run, k], parts.link[run, k]
    if link >= 0 and parts.tripped_s[run, link] < np.inf:
        at.status[lane, k] = DONE
        return
    parts.applied[run, k] = unit < 0 or not at.tripped[lane, unit]
    _act(k, end_s, lane, run, runs, plant, first_row, at)
    before_mw = _links_mw(lane, run, parts, at)
    if link >= 0:
        parts.tripped_s[run, link], parts.response_mw[run, link] = at.due_s[lane, k], 0.0
        state[KNOCKED_MW + lane] -= runs.power_mw[run, k] * (k == parts.link_switch[run, link])
    elif link == OPENS_BRANCH and _separate(end_s, lane, run, runs, plant, parts, first_row, at):
        parts.cut_off[run] = state[FORMING + lane] < plant.fewest_forming
    gone_mw = before_mw - _links_mw(lane, run, parts, at)
    state[POWER + lane] -= gone_mw
    state[OLD_POWER + lane] -= gone_mw


@inner
def _watch(lane: int, run: int, runs: Runs, plant: Plant, at: Lanes) -> None:
    """Set the band of speeds, and the time, within which nothing can happen to this lane."""
    low, high, next_s = plant.collapse_pu, plant.collapse_high_pu, np.inf
    for k in range(len(runs.owner)):
        status = at.status[lane, k]
        next_s = min(next_s, at.times_s[lane, k, RAMP_ENDS])
        if status in (TIMING, PICKED_UP):
            next_s = min(next_s, at.due_s[lane, k])
        if status in (IDLE, TIMING):
            if (runs.side[run, k] < 0) == (status == IDLE):
                low = max(low, runs.threshold_pu[run, k])
            else:
                high = min(high, runs.threshold_pu[run, k])
    at.state[LOW + lane], at.state[HIGH + lane], at.state[NEXT_S + lane] = low, high, next_s


@inner
def _speed_at(time_s: float, trace: Array, lane: int, step_s: float) -> float:
    """By a parabola through its step; 0 before the event."""
    if time_s <= 0:
        return 0.0
    step = max(int(np.ceil(time_s / step_s - 1e-9)) - 1, 0)
    part, speed, straight = time_s / step_s - step, trace[step, 0, lane], trace[step, 1, lane] * step_s
    return speed + (straight + (trace[step + 1, 0, lane] - speed - straight) * part) * part


@inner
def _mean_slope(time_s: float, window_s: float, trace: Array, lane: int, step_s: float) -> float:
    return (
        _speed_at(time_s, trace, lane, step_s) - _speed_at(time_s - window_s, trace, lane, step_s)
    ) / window_s


@inner
def _measure_rocof(
    step: int, step_s: float, trace: Array, lane: int, run: int, runs: Runs, plant: Plant, at: Lanes
) -> bool:
    """Start or stop the timers of the relays whose RoCoF is crossed in this step. Says if any is."""
    begin_s, window_s, crossed = step * step_s, plant.relay_window_s, False
    trace[step + 1, 0, lane] = at.state[NEW_SPEED + lane]
    before = abs(_mean_slope(begin_s, window_s, trace, lane, step_s))
    # After a sudden loss, the measure has a sharp crest as the window fills.
    for end_s in (window_s if begin_s < window_s < begin_s + step_s else -1.0, begin_s + step_s):
        if end_s < 0 or crossed:
            continue
        after = abs(_mean_slope(end_s, window_s, trace, lane, step_s))
        for k in range(len(runs.owner)):
            setting, times_s = runs.rocof_pu_s[run, k], at.times_s[lane, k]
            steep = after > setting
            if setting == 0 or at.status[lane, k] > TIMING or steep == (times_s[STEEP_UNTIL] == np.inf):
                continue
            part = 0.0 if (before > setting) == steep else (setting - before) / (after - before)
            now_s, crossed = begin_s + part * (end_s - begin_s), True
            if steep:
                times_s[STEEP_FROM], times_s[STEEP_UNTIL] = now_s, np.inf
                if at.status[lane, k] == TIMING:
                    at.due_s[lane, k] = now_s + runs.delay_s[run, k]
            else:
                times_s[STEEP_UNTIL] = now_s
                if at.due_s[lane, k] > now_s:
                    at.due_s[lane, k] = np.inf
    if crossed:
        _watch(lane, run, runs, plant, at)
    return crossed


@inner
def _steepest_mean(trace: Array, lane: int, step_s: float, window_s: float, acted_s: Array) -> float:
    """Among the windows that end on a step, and those that begin or end at a switch."""
    steepest, last_s = 0.0, (len(trace) - 1) * step_s
    for k in range(len(trace) + 2 * len(acted_s)):
        switch = k - len(trace)
        time_s = k * step_s if switch < 0 else acted_s[switch // 2] + window_s * (switch % 2)
        if time_s <= last_s:
            slope = _mean_slope(time_s, window_s, trace, lane, step_s)
            steepest = slope if abs(slope) > abs(steepest) else steepest
    return steepest


@inner
def _time_to(gap: float, slope: float, new_slope: float, span_s: float) -> float:
    """When a speed whose slope changes linearly across the span has moved by `gap`."""
    root = np.sqrt(max(slope * slope + 2 * gap * (new_slope - slope) / span_s, 0.0))
    rate = slope + (root if slope + new_slope > 0 else -root)
    return min(max(2 * gap / rate, 0.0), span_s) if rate != 0 else 0.0


@inner
def _switch_through(
    span: tuple[float, float],
    lane: int,
    run: int,
    runs: Runs,
    plant: Plant,
    parts: Parts | None,
    first_row: Indices,
    at: Lanes,
) -> None:
    """Take one lane through a step, stopping at each threshold, timer and breaker."""
    state, point = at.state, runs.point[run]
    (begin_s, end_s), speed, slope = span, state[SPEED + lane], state[SLOPE + lane]
    now_s, new_slope = begin_s, state[NEW_SLOPE + lane]
    for _ in range(8 * len(runs.owner) + 2):
        left_s = end_s - now_s
        stop_s = min(state[NEXT_S + lane], end_s)
        stop_slope = slope + (new_slope - slope) * ((stop_s - now_s) / left_s if left_s > 0 else 0.0)
        stop_speed = speed + (slope + stop_slope) * (stop_s - now_s) / 2
        falls, rises = stop_speed < state[LOW + lane], stop_speed > state[HIGH + lane]
        if falls or rises:
            edge = state[LOW + lane] if falls else state[HIGH + lane]
            taken_s = _time_to(edge - speed, slope, stop_slope, stop_s - now_s)
            now_s, speed, slope = now_s + taken_s, edge, slope + (new_slope - slope) * taken_s / left_s
            for k in range(len(runs.owner)):
                if runs.threshold_pu[run, k] == edge and at.status[lane, k] <= TIMING:
                    beyond = (runs.side[run, k] < 0) == falls
                    due_s = max(now_s, at.times_s[lane, k, STEEP_FROM]) + runs.delay_s[run, k]
                    at.status[lane, k] = TIMING if beyond else IDLE
                    at.due_s[lane, k] = (
                        due_s if beyond and due_s <= at.times_s[lane, k, STEEP_UNTIL] else np.inf
                    )
        elif state[NEXT_S + lane] <= end_s:
            now_s, speed, slope = stop_s, stop_speed, stop_slope
            disturbed = state[RAMPS + lane] > 0
            if disturbed and abs(slope) > abs(state[ROCOF + lane]):
                state[ROCOF + lane] = slope
            for k in range(len(runs.owner)):
                if at.status[lane, k] == TIMING and at.due_s[lane, k] <= now_s:
                    at.status[lane, k] = PICKED_UP
                    at.due_s[lane, k] += runs.after_s[run, k]
                if at.status[lane, k] == PICKED_UP and at.due_s[lane, k] <= now_s:
                    if parts is None:
                        _act(k, end_s, lane, run, runs, plant, first_row, at)
                    else:
                        _act_among_parts(k, end_s, lane, run, runs, plant, parts, first_row, at)
                    disturbed = disturbed or (runs.owner[k] < 0 and not runs.sheds[k])
                if at.times_s[lane, k, RAMP_ENDS] <= now_s:
                    _turn_ramp(-1.0, end_s - at.times_s[lane, k, RAMP_ENDS], k, lane, run, runs, plant, at)
                    at.times_s[lane, k, RAMP_ENDS] = np.inf
                    if runs.unit[run, k] >= 0 and not runs.stays[run, k]:
                        _trip(runs.unit[run, k], end_s, lane, run, runs, plant, first_row, at)
            part = (now_s - begin_s) / (end_s - begin_s) if end_s > begin_s else 0.0
            power_mw = state[OLD_POWER + lane] + (state[POWER + lane] - state[OLD_POWER + lane]) * part
            to_come_mw = (state[BALANCE_RATE + lane] - state[DAMPING_RATE + lane] * speed) * (end_s - now_s)
            net_mw = state[BALANCE + lane] + power_mw - state[DAMPING + lane] * speed
            slope = _slope(net_mw - to_come_mw, lane, point, plant, first_row, at)
            net_mw += state[POWER + lane] - power_mw - state[DAMPING + lane] * slope * (end_s - now_s)
            new_slope = _slope(net_mw, lane, point, plant, first_row, at)
            if state[FORMING + lane] < plant.fewest_forming:
                slope = -RUNAWAY_PU_S
            if disturbed and abs(slope) > abs(state[ROCOF + lane]):
                state[ROCOF + lane] = slope
        else:
            speed = stop_speed
            break
        too_low = speed <= plant.collapse_pu or slope <= -RUNAWAY_PU_S
        collapses = too_low or speed >= plant.collapse_high_pu or slope >= RUNAWAY_PU_S
        if collapses:
            speed, new_slope = plant.collapse_pu if too_low else plant.collapse_high_pu, 0.0
        if speed < state[NADIR + lane]:
            state[NADIR + lane], state[NADIR_S + lane] = speed, now_s
        if speed > state[PEAK + lane]:
            state[PEAK + lane], state[PEAK_S + lane] = speed, now_s
        _watch(lane, run, runs, plant, at)
        if collapses:
            state[ALIVE + lane], state[BEND + lane], state[NEXT_S + lane] = 0.0, 0.0, np.inf
            state[LOW + lane], state[HIGH + lane] = -np.inf, np.inf
            break
    state[NEW_SPEED + lane], state[NEW_SLOPE + lane] = speed, new_slope


@inner
def _begin(lane: int, run: int, runs: Runs, plant: Plant, governors: Governors, at: Lanes) -> None:
    point, start, first_row = runs.point[run], governors.start, governors.first_row
    inertia, damping, delivery = runs.factors[run, 0], runs.factors[run, 1], runs.factors[run, 2]
    for row in range(0, STATE_SIZE, LANES):
        at.state[row + lane] = 0.0
    for row in range(start.shape[1]):
        at.work[row * LANES + lane] = start[point, row]
    at.state[ALIVE + lane], at.state[DAMPING + lane] = 1.0, damping * plant.load_damping * plant.load_mw
    at.state[DELIVERY + lane], at.state[SYNTHETIC + lane] = delivery, delivery * inertia
    for unit in range(plant.p_mw.shape[1]):
        at.state[INERTIA + lane] += inertia * plant.inertia[point, unit]
        at.state[DAMPING + lane] += plant.damping[point, unit]
        at.state[FORMING + lane] += plant.forming[point, unit]
        at.tripped[lane, unit], at.lost_share[lane, unit] = 0, 0.0
        if first_row[unit] >= 0:
            at.work[(first_row[unit] + WEIGHT_ROW) * LANES + lane] *= delivery
    for k in range(len(runs.owner)):
        timed, unused = runs.side[run, k] == 0, runs.after_s[run, k] == np.inf
        beyond = runs.threshold_pu[run, k] == np.inf
        at.status[lane, k] = DONE if unused else PICKED_UP if timed else TIMING if beyond else IDLE
        at.due_s[lane, k] = runs.after_s[run, k] if timed else np.inf
        at.times_s[lane, k, RAMP_ENDS], at.times_s[lane, k, STEEP_FROM] = np.inf, 0.0
        at.times_s[lane, k, STEEP_UNTIL] = -np.inf if runs.rocof_pu_s[run, k] > 0 else np.inf
    _watch(lane, run, runs, plant, at)


@inner
def _ahead_mw(share: float, now_s: float, lane: int, run: int, runs: Runs, plant: Plant, at: Lanes) -> float:
    """By how much that share of the takeover passes what a slow ramp has lost so far."""
    whole_mw, to_come_mw = at.state[TAKEOVER_MW + lane], 0.0
    for k in range(len(runs.owner)):
        if now_s < at.times_s[lane, k, RAMP_ENDS] < np.inf and runs.side[run, k] == 0:
            left = (at.times_s[lane, k, RAMP_ENDS] - now_s) / runs.ramp_s[run, k]
            to_come_mw -= left * _change(k, run, runs, plant)[0]
    ahead_mw = to_come_mw - (1 - share) * whole_mw
    return min(max(ahead_mw, min(share * whole_mw, 0.0)), max(share * whole_mw, 0.0))


@inner
def _pass_horizon(
    now_s: float, in_parts: bool, lane: int, run: int, runs: Runs, plant: Plant, first_row: Indices, at: Lanes
) -> None:
    state = at.state
    state[FINAL + lane], state[FELL_S + lane] = state[SPEED + lane], now_s
    takeover_mw = runs.takeover_mw[run] + state[KNOCKED_MW + lane]
    if runs.takeover_mw[run] != 0 or in_parts:
        state[TAKEOVER_MW + lane] = takeover_mw if abs(takeover_mw) > ROUNDING_MW else 0.0
    if plant.takeover_s == 0 and state[ALIVE + lane]:
        state[BALANCE + lane] += state[TAKEOVER_MW + lane]
        net_mw = state[BALANCE + lane] + state[POWER + lane] - state[DAMPING + lane] * state[SPEED + lane]
        net_mw -= _ahead_mw(1.0, now_s, lane, run, runs, plant, at)
        state[SLOPE + lane] = _slope(net_mw, lane, runs.point[run], plant, first_row, at)


@inner
def _note_response(
    response_mw: Array, lane: int, run: int, runs: Runs, plant: Plant, first_row: Indices, at: Lanes
) -> None:
    for unit in range(len(first_row)):
        given_mw = at.work[(first_row[unit] + OUTPUT_ROW) * LANES + lane] if first_row[unit] >= 0 else 0.0
        given_mw -= plant.damping[runs.point[run], unit] * at.state[SPEED + lane]
        for k in range(len(runs.owner)):
            if runs.owner[k] == unit and at.status[lane, k] == DONE and at.due_s[lane, k] < np.inf:
                given_mw += runs.power_mw[run, k]
        response_mw[unit] = 0.0 if at.tripped[lane, unit] else given_mw


@inner
def _go_on(
    now_s: float,
    step_s: float,
    horizon_s: float,
    first_lane: int,
    lanes: int,
    first: int,
    runs: Runs,
    plant: Plant,
    at: Lanes,
) -> bool:
    """Past the horizon, a run ends once its speed has been recovering for its dwell, with nothing pending.

    Lanes that links may couple end together, and one that has lost nothing may yet be dragged further.
    """
    state, going, taking_over = at.state, False, False
    for lane in range(first_lane, first_lane + lanes):
        if not state[ALIVE + lane]:
            continue
        takeover_mw, speed = state[TAKEOVER_MW + lane], state[SPEED + lane]
        way = takeover_mw if takeover_mw != 0 else -speed
        if state[SLOPE + lane] * way < 0 or state[RAMPS + lane] > 0:
            state[FELL_S + lane], going = now_s, True
        elif lanes > 1 and speed * takeover_mw > 0 and now_s + step_s < horizon_s + plant.takeover_s:
            # It is back at the start, so its takeover stands still while it waits for the others.
            state[TAKEOVER_MW + lane] *= (now_s - horizon_s) / (now_s + step_s - horizon_s)
        going |= now_s < max(state[FELL_S + lane] + runs.dwell_s[first + lane], plant.watched_s)
        taking_over |= takeover_mw != 0
        for k in range(len(runs.owner)):
            going = going or (at.status[lane, k] == TIMING and at.due_s[lane, k] < np.inf)
    if going and taking_over:
        return True
    for lane in range(first_lane, first_lane + lanes):
        if state[ALIVE + lane]:
            state[ALIVE + lane], state[ENDED + lane], state[SLOPE + lane], state[BEND + lane] = (
                0.0,
                1.0,
                0.0,
                0.0,
            )
            state[LOW + lane], state[HIGH + lane], state[NEXT_S + lane] = -np.inf, np.inf, np.inf
    return False


@inner
def _sustained(trace: Array, lane: int, dwell_steps: float, sign: float) -> float:
    """The lowest level at which a dip is as wide as the dwell: there, speed equals its earlier self.

    With a `sign` of -1, the highest such level of a rise.
    """
    lowest, old_gap, old_speed = 0.0, 0.0, 0.0
    for step in range(int(dwell_steps) + 1, len(trace)):
        whole, part = int(step - dwell_steps), (step - dwell_steps) % 1
        speed = sign * trace[step, 0, lane]
        gap = speed - sign * (
            trace[whole, 0, lane] * (1 - part) + trace[min(whole + 1, step), 0, lane] * part
        )
        lowest = min(lowest, speed - min(gap, 0.0))
        if old_gap < 0 <= gap:
            lowest = min(lowest, old_speed + (speed - old_speed) * old_gap / (old_gap - gap))
        old_gap, old_speed = gap, speed
    return sign * lowest


@lean
def lasting_swing(speed: Array, calm_from: int) -> tuple[float, float]:
    """The width of a swing that has not died away at the last sample, and its trough; or 0, and that sample.

    A swing lasts if it turns many times in the last third, or if its last three legs have hardly shrunk.
    Those count only after the last switch, at sample `calm_from`, since switches make turns of their own.
    """
    last, late = len(speed) - 1, 2 * len(speed) // 3
    low = high = speed[last]
    for step in range(late, last):
        low, high = min(low, speed[step]), max(high, speed[step])
    if high - low < LEAST_SWING_PU:
        return 0.0, speed[last]
    ripple = max(LEAST_SWING_PU, RIPPLE_SHARE * (high - low))
    side, extreme_at, turn_at, late_turns, legs, since_widest = -1.0, 0, 0, 0, 0, 0
    older = old = leg = widest = 0.0
    extreme, trough, longest = speed[0], speed[last], 0
    for step in range(1, last + 1):
        back = side * (extreme - speed[step])
        if back < 0:
            extreme, extreme_at = speed[step], step
        elif back > ripple:
            late_turns += extreme_at >= late
            trough = extreme if side < 0 else trough
            if turn_at > calm_from:
                older, old, leg, legs = old, leg, abs(extreme - speed[turn_at]), legs + 1
                since_widest = 0 if leg > widest else since_widest + 1
                widest, longest = max(widest, leg), max(longest, extreme_at - turn_at)
            side, turn_at, extreme, extreme_at = -side, extreme_at, speed[step], step
    even = legs >= 3 and min(older, old, leg) >= widest * LASTING_SHARE ** max(since_widest, 2)
    if late_turns >= MANY_TURNS or (even and last - turn_at <= 2 * longest):
        return max(high - low, leg), min(low, trough)
    return 0.0, speed[last]


@inner
def _sample(trace: Array, step_s: float, plant: Plant, samples: Array, first: int, lanes: int) -> None:
    """Fill [sample, run] at even times, by a parabola through each step."""
    steps = len(trace) - 1
    for sample in range(len(samples)):
        position = sample * steps / (len(samples) - 1)
        step = min(int(position), steps - 1)
        part, row = position - step, samples[sample, first:]
        for lane in range(lanes):
            speed, straight = trace[step, 0, lane], trace[step, 1, lane] * step_s
            speed += (straight + (trace[step + 1, 0, lane] - speed - straight) * part) * part
            row[lane] = plant.start_hz + plant.nominal_hz * speed


@lean
def integrate(
    governors: Governors,
    plant: Plant,
    runs: Runs,
    parts: Parts | None,
    span: tuple[int, int],
    at: Lanes,
    step_s: float,
    steps: tuple[int, int, int],
    trace: Array,
    results: Results,
) -> None:
    """Fill `results` for the runs in `span`.

    `steps` are those to the horizon, those sampled, and the most. `trace` is [step, (speed, slope), lane].
    """
    figures, acted_s, checkpoints, traces, response_mw = results
    state, first_row, (horizon, sampled, most) = at.state, governors.first_row, steps
    end, linked = span[0], False
    if parts is not None:
        linked = parts.links.shape[1] > 0
    while end < span[1]:
        first, end = end, min(end + LANES, span[1])
        if parts is not None and linked and end < span[1]:
            end -= parts.home[end]
        lanes, ramped, watches_rocof = end - first, False, False
        for lane in range(lanes):
            for k in range(len(runs.owner)):
                ramped |= runs.ramp_s[first + lane, k] > 0
                watches_rocof |= runs.rocof_pu_s[first + lane, k] > 0
            _begin(lane, first + lane, runs, plant, governors, at)
            if parts is not None:
                _separate(0.0, lane, first + lane, runs, plant, parts, first_row, at)
                _watch(lane, first + lane, runs, plant, at)
            _switch_through((0.0, 0.0), lane, first + lane, runs, plant, parts, first_row, at)
            state[SPEED + lane], state[SLOPE + lane] = state[NEW_SPEED + lane], state[NEW_SLOPE + lane]
            trace[0, 0, lane], trace[0, 1, lane] = 0.0, state[SLOPE + lane]

        for step in range(most + 1):
            end_s, going = (step + 1) * step_s, step < sampled
            needed = lanes if step < horizon else 0
            for lane in range(lanes if step == horizon else 0):
                run = first + lane
                _pass_horizon(step * step_s, parts is not None, lane, run, runs, plant, first_row, at)
                if response_mw.shape[1]:
                    _note_response(response_mw[run], lane, run, runs, plant, first_row, at)
                if parts is not None:
                    for link in range(parts.links.shape[1]):
                        parts.final_mw[run, link] = state[DELIVERY + lane] * parts.response_mw[run, link]
            lane = int(np.int64(0))  # with a literal, Numba would compile the callee twice
            while lane < lanes and horizon <= step < most:
                together = int(np.int64(1))
                if parts is not None and linked:
                    together = parts.size[first + lane]
                if _go_on(step * step_s, step_s, horizon * step_s, lane, together, first, runs, plant, at):
                    going, needed = True, lane + together
                lane += together
            if not going:
                break
            for lane in range(lanes):
                mean_slope = state[SLOPE + lane] + state[BEND + lane] / 2
                state[FORESEEN + lane] = state[SPEED + lane] + step_s * mean_slope
                state[OLD_POWER + lane] = state[POWER + lane]
            _step_governors(governors, at.work, needed, state)
            if parts is not None:
                _step_links(step_s, needed, first, runs, plant, parts, at)
            for lane in range(needed if step >= horizon else 0):
                share = 1.0
                if plant.takeover_s > 0:
                    share = min((step + 1 - horizon) * step_s / plant.takeover_s, 1.0)
                    state[POWER + lane] += share * state[TAKEOVER_MW + lane]
                if state[RAMPS + lane] > 0:
                    state[POWER + lane] -= _ahead_mw(share, end_s, lane, first + lane, runs, plant, at)
            for lane in range(lanes if ramped else 0):
                state[BALANCE + lane] += state[BALANCE_RATE + lane] * step_s
                state[DAMPING + lane] += state[DAMPING_RATE + lane] * step_s
            for lane in range(lanes):
                net_mw = state[POWER + lane] + state[BALANCE + lane]
                state[NEW_SLOPE + lane] = net_mw - state[DAMPING + lane] * state[FORESEEN + lane]
            if len(plant.synthetic_units):
                for lane in range(lanes):
                    net_mw, point = state[NEW_SLOPE + lane], runs.point[first + lane]
                    state[NEW_SLOPE + lane] = _slope(net_mw, lane, point, plant, first_row, at)
            else:
                for lane in range(lanes):
                    state[NEW_SLOPE + lane] /= max(state[INERTIA + lane], NO_INERTIA_MWS)
            switching = 0
            for lane in range(lanes):
                slope = state[NEW_SLOPE + lane] * state[ALIVE + lane]
                speed = state[SPEED + lane] + (state[SLOPE + lane] + slope) * step_s / 2
                state[NEW_SLOPE + lane], state[NEW_SPEED + lane] = slope, speed
                state[BEND + lane] = slope - state[SLOPE + lane]
                switching += (
                    (speed < state[LOW + lane])
                    | (speed > state[HIGH + lane])
                    | (state[NEXT_S + lane] <= end_s)
                )
            for lane in range(lanes if watches_rocof else 0):
                if state[ALIVE + lane]:
                    switching += _measure_rocof(step, step_s, trace, lane, first + lane, runs, plant, at)
            for lane in range(lanes if switching else 0):
                calm = state[LOW + lane] <= state[NEW_SPEED + lane] <= state[HIGH + lane]
                if not calm or state[NEXT_S + lane] <= end_s:
                    span_s = step * step_s, end_s
                    _switch_through(span_s, lane, first + lane, runs, plant, parts, first_row, at)
            for lane in range(lanes if ramped else 0):
                if state[RAMPS + lane] > 0 and abs(state[NEW_SLOPE + lane]) > abs(state[ROCOF + lane]):
                    state[ROCOF + lane] = state[NEW_SLOPE + lane]
            row = min(step + 1, len(trace) - 1)
            for lane in range(lanes):
                speed, old_slope, slope = (
                    state[NEW_SPEED + lane],
                    state[SLOPE + lane],
                    state[NEW_SLOPE + lane],
                )
                state[SPEED + lane], state[SLOPE + lane] = speed, slope
                trace[row, 0, lane], trace[row, 1, lane] = speed, slope
                # A smooth turn lies where the slope passes 0. A switch has noted its own.
                turns = (old_slope * slope < 0) & (slope - old_slope == state[BEND + lane])
                since_s = step_s * slope / (slope - old_slope) if turns else 0.0
                turn = speed - slope * since_s / 2
                lower = turn < state[NADIR + lane]
                state[NADIR_S + lane] = end_s - since_s if lower else state[NADIR_S + lane]
                state[NADIR + lane] = turn if lower else state[NADIR + lane]
                higher = turn > state[PEAK + lane]
                state[PEAK_S + lane] = end_s - since_s if higher else state[PEAK_S + lane]
                state[PEAK + lane] = turn if higher else state[PEAK + lane]

        for lane in range(lanes):
            run, dwell_s = first + lane, runs.dwell_s[first + lane]
            sustained, sustained_high = state[NADIR + lane], state[PEAK + lane]
            rises = state[PEAK + lane] > -state[NADIR + lane]
            if dwell_s > 0:
                sustained = _sustained(trace[: step + 1], lane, dwell_s / step_s, 1.0)
            if dwell_s > 0 and rises:
                sustained_high = _sustained(trace[: step + 1], lane, dwell_s / step_s, -1.0)
            figures[run, 0], figures[run, 1] = state[NADIR + lane], state[NADIR_S + lane]
            figures[run, 4], figures[run, 5] = state[ROCOF + lane], sustained
            figures[run, 8], figures[run, 9] = state[PEAK_S + lane], sustained_high
            figures[run, 6] = state[ALIVE + lane] + state[ENDED + lane]
            calm_from = int(np.int64(0))
            for k in range(len(runs.owner)):
                acted_s[run, k] = at.due_s[lane, k] if at.status[lane, k] >= PICKED_UP else np.inf
                if acted_s[run, k] <= horizon * step_s:
                    calm_from = max(calm_from, int(acted_s[run, k] / step_s) + 1)
            swing, final = 0.0, state[FINAL + lane]
            if plant.rocof_window_s > 0 and abs(state[ROCOF + lane]) < RUNAWAY_PU_S:
                figures[run, 4] = _steepest_mean(
                    trace[: step + 1], lane, step_s, plant.rocof_window_s, acted_s[run]
                )
            if plant.collapse_pu < final < plant.collapse_high_pu:
                swing, final = lasting_swing(trace[: horizon + 1, 0, lane], calm_from)
            figures[run, 2], figures[run, 3], figures[run, 7] = state[PEAK + lane], final, swing
        _sample(trace[: horizon + 1], step_s, plant, checkpoints, first, lanes)
        _sample(trace[: sampled + 1], step_s, plant, traces, first, lanes)


@lean
def play(governors: Governors, speed: Array, at: Lanes, change_mw: Array) -> None:
    """Drive the governors with a given speed, and fill `change_mw` [point, unit, sample]."""
    for first in range(0, len(governors.start), LANES):
        lanes = min(LANES, len(governors.start) - first)
        for lane in range(lanes):
            for row in range(governors.start.shape[1]):
                at.work[row * LANES + lane] = governors.start[first + lane, row]
        for step in range(1, len(speed)):
            for lane in range(lanes):
                at.state[FORESEEN + lane] = speed[step]
            _step_governors(governors, at.work, lanes, at.state)
            for unit in range(len(governors.first_row)):
                output = (governors.first_row[unit] + OUTPUT_ROW) * LANES
                for lane in range(lanes if governors.first_row[unit] >= 0 else 0):
                    change_mw[first + lane, unit, step] = at.work[output + lane]
