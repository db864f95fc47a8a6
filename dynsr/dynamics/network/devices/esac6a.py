"""ESAC6A: IEEE Std 421.5's type AC6A, with a regulator fed from the terminals and a field current limiter."""

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import NetworkBlocks
from dynsr.dynamics.network.devices import excitation
from dynsr.dynamics.network.devices.base import DeviceModel, Outputs, Parameters, Terminal
from dynsr.dynamics.network.devices.saturation import exciter_faults


def equations(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Outputs:
    start = excitation.alternator_start(p, unit.start)[1]
    amplified = start + np.clip((start - p.VFELIM) * p.KH, 0.0, p.VHMAX)
    error = excitation.voltage_error(blocks, p.TR, unit, amplified / p.KA)
    order = blocks.compensator("amplifier", error * p.KA, p.TK, p.TA)
    reach = unit.holding("VA", amplified, p.VAMIN, p.VAMAX)
    order = blocks.limited_compensator("compensator", order, (p.TC, p.TB), amplified, reach)
    limits = excitation.bus_fed(unit, "VR", start, p.VRMIN, p.VRMAX)

    def regulator(current: Signal) -> Signal:
        over = blocks.clip((current - p.VFELIM) * p.KH, 0.0, p.VHMAX)
        return blocks.clip(order - blocks.compensator("limiter", over, p.TJ, p.TH), *limits)

    return excitation.ac_exciter(blocks, p, unit, regulator)


ESAC6A = DeviceModel(
    "esac6a",
    "exciter",
    "TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE E1 SE1 E2 SE2",
    equations,
    "KA",
    "VAMIN<VAMAX VRMIN<VRMAX",
    exciter_faults,
)
