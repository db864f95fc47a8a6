"""REECB: WECC's electrical control of a solar inverter, with its current limit."""

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import NetworkBlocks
from dynsr.dynamics.network.devices.base import DeviceModel, Outputs, Parameters, Signals, Terminal

NO_LIMIT_PU = 1e6


def start(p: Parameters, unit: Signals) -> Outputs:
    """Under local voltage control alone, the plant's order is a voltage."""
    return {
        "q_order": np.where((p.QFlag != 0) & (p.VFlag == 0) & (p.PfFlag == 0), unit.voltage, unit.q_order)
    }


def _reactive_current(
    blocks: NetworkBlocks, p: Parameters, unit: Terminal, sensed: Signal, free: Signal, most: Signal
) -> Signal:
    start = unit.start
    reference = np.where(p.Vref0 > 0, p.Vref0, start.voltage)
    error, standing = reference - sensed, reference - start.voltage
    low, high = -abs(p.dbd1), abs(p.dbd2)
    support = blocks.clip((error - blocks.clip(error, low, high)) * p.Kqv, p.Iql1, p.Iqh1)
    standing = np.clip((standing - np.clip(standing, low, high)) * p.Kqv, p.Iql1, p.Iqh1)
    if hasattr(p, "Thld"):
        # REECA supports the voltage only during a dip.
        support, standing = support * (1 - free), 0.0
    current = start.reactive_order - standing

    wanted = unit.q_order - start.q_order
    if np.any(p.PfFlag):
        ratio = start.reactive_power / np.where(start.power == 0, np.inf, start.power)
        by_power = (blocks.transducer("power", unit.power, p.Tp) - start.power) * ratio
        wanted = blocks.choose(p.PfFlag != 0, by_power, wanted)
    rates = free * -NO_LIMIT_PU, free * NO_LIMIT_PU
    plain = blocks.lag("reactive", (wanted + current * start.voltage) / sensed, p.Tiq, rates=rates)
    if not np.any(p.QFlag):
        return plain + support

    local, by_q = p.QFlag != 0, (p.QFlag != 0) & (p.VFlag != 0)
    q_limits = unit.holding(
        "Q", start.reactive_power, np.where(by_q, p.QMin, -np.inf), np.where(by_q, p.QMax, np.inf)
    )
    v_limits = unit.holding("V", start.voltage, np.where(local, p.VMIN, 0.0), np.where(local, p.VMAX, np.inf))
    error = blocks.clip(wanted + start.reactive_power, *q_limits) - unit.reactive_power
    voltage = blocks.proportional_integral("q_control", error, (p.Kqp, free * p.Kqi), start.voltage, v_limits)
    voltage = blocks.choose(by_q, voltage, blocks.clip(wanted + start.voltage, *v_limits))
    reach = np.maximum(most, abs(current))
    held = blocks.proportional_integral(
        "v_control", voltage - sensed, (p.Kvp, free * p.Kvi), current, (-reach, reach)
    )
    return blocks.choose(local, held, plain) + support


def control(
    blocks: NetworkBlocks, p: Parameters, unit: Terminal, sensed: Signal, caps: tuple[Signal, Signal]
) -> Outputs:
    """`caps` are limits on the active and the reactive current, beside the circle of Imax."""
    start = unit.start
    low, high = unit.holding("Vdip", start.voltage, p.Vdip + 1e-3, p.Vup - 1e-3)
    free = blocks.where_above(
        unit.voltage, low - 1e-3, blocks.where_above(unit.voltage, high + 1e-3, 0.0, 1.0), 0.0
    )
    _, most = unit.holding("Imax", np.hypot(start.active_order, start.reactive_order), 0.0, p.Imax)
    reactive = _reactive_current(blocks, p, unit, sensed, free, most)

    rates = (
        free * np.where(p.dPmin < 0, p.dPmin, -NO_LIMIT_PU),
        free * np.where(p.dPmax > 0, p.dPmax, NO_LIMIT_PU),
    )
    limits = unit.holding("P", start.order, p.PMIN, p.PMAX)
    active = blocks.lag("active", unit.order + unit.boost + unit.inertial, p.Tpord, limits, rates) / sensed
    least, _ = unit.holding("Ip", start.active_order, np.where(p.stores, -NO_LIMIT_PU, 0.0), NO_LIMIT_PU)
    active = blocks.maximum(active, least)

    def within(current: Signal, limit: Signal, cap: Signal) -> Signal:
        limit = blocks.minimum(limit, cap)
        return blocks.clip(current, -limit, limit)

    active_first = p.PQFlag != 0
    first = blocks.choose(active_first, within(active, most, caps[0]), within(reactive, most, caps[1]))
    left = blocks.sqrt(blocks.maximum(most * most - first * first, 0.0))
    return {
        "active_order": blocks.choose(active_first, first, within(active, left, caps[0])),
        "reactive_order": blocks.choose(active_first, within(reactive, left, caps[1]), first),
    }


def sensed_voltage(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Signal:
    return blocks.maximum(blocks.transducer("transducer", unit.voltage, p.Trv), 0.01)


def equations(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Outputs:
    return control(blocks, p, unit, sensed_voltage(blocks, p, unit), (NO_LIMIT_PU, NO_LIMIT_PU))


REECB = DeviceModel(
    "reecb",
    "converter control",
    "PfFlag VFlag QFlag PQFlag Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin VMAX VMIN Kqp Kqi "
    "Kvp Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord",
    equations,
    "Imax",
    "Vdip<Vup Iql1<Iqh1 QMin<QMax VMIN<VMAX PMIN<PMAX",
    start=start,
)
