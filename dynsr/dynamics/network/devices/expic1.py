"""EXPIC1: a proportional-integral regulator on a compound source, with or without a rotating exciter."""

from typing import Any

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import NetworkBlocks
from dynsr.dynamics.network.devices import excitation
from dynsr.dynamics.network.devices.base import DeviceModel, Outputs, Parameters, Signals, Terminal
from dynsr.dynamics.network.devices.saturation import Arrays, exciter_faults


def _source(blocks: Any, p: Parameters, unit: Signals) -> Signal:
    """1 where there is neither a potential nor a current source."""
    firm = 1.0 * ((p.KP == 0) & (p.KI == 0))
    return blocks.maximum(excitation.compound_source(blocks, p, unit, p.KP, p.KI) + firm, 1e-3)


def equations(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Outputs:
    efd, rotates = unit.start.efd, p.TE > 0
    supply = np.where(rotates, p.KE * efd + excitation.saturation(Arrays, p, efd), efd)
    start = supply / _source(Arrays, p, unit.start)
    error = excitation.voltage_error(blocks, p.TR, unit, 0.0)
    inner, outer = unit.holding("VA", start, p.VR2, p.VR1), unit.holding("VR", start, p.VRMIN, p.VRMAX)

    def regulator(order: Signal) -> Signal:
        rate = blocks.transducer("feedback_lag", blocks.washout("rate_feedback", order, p.KF, p.TF1), p.TF2)
        order = blocks.proportional_integral("regulator", error - rate, (p.KA * p.TA1, p.KA), start, inner)
        # The lead and both lags are one block, so the lead stays while either lag does.
        order = blocks.transducer("filter", order, np.minimum(p.TA2, p.TA4))
        order = blocks.compensator("compensator", order, p.TA3, np.maximum(p.TA2, p.TA4))
        return blocks.clip(order, *outer)

    order = blocks.loop("order", start, regulator) if np.any(p.KF) else regulator(start)
    supplied = blocks.clip(order * _source(blocks, p, unit), *unit.holding("EFD", supply, p.EFDMIN, p.EFDMAX))
    if not rotates.any():
        return {"efd": supplied}
    time_s = np.where(rotates, np.maximum(p.TE, excitation.QUICKEST_EXCITER_S), np.inf)

    def exciter(field: Signal) -> Signal:
        rate = (supplied - field * p.KE - excitation.saturation(blocks, p, field)) / time_s
        return blocks.integrator("exciter", rate, efd)

    return {"efd": blocks.choose(rotates, blocks.loop("field", efd, exciter), supplied)}


EXPIC1 = DeviceModel(
    "expic1",
    "exciter",
    "TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE E1 SE1 E2 SE2 KP KI KC",
    equations,
    "KA",
    "VR2<VR1 VRMIN<VRMAX EFDMIN<EFDMAX",
    exciter_faults,
)
