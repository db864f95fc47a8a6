"""IEEET2: the IEEE type 2 excitation system of 1968, whose rate feedback reads the regulator's output."""

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import NetworkBlocks
from dynsr.dynamics.network.devices import excitation
from dynsr.dynamics.network.devices.base import DeviceModel, Outputs, Parameters, Terminal
from dynsr.dynamics.network.devices.saturation import exciter_faults


def equations(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Outputs:
    exciter = excitation.Commutator(blocks, p, unit)

    def regulator(output: Signal) -> Signal:
        rate = blocks.transducer("feedback_lag", blocks.washout("rate_feedback", output, p.KF, p.TF1), p.TF2)
        return blocks.lag("amplifier", (exciter.error - rate) * p.KA, p.TA, exciter.limits)

    driving = blocks.loop("regulator", exciter.start, regulator)
    return {"efd": exciter.field(lambda _: driving)}


IEEET2 = DeviceModel(
    "ieeet2",
    "exciter",
    "TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 E1 SE1 E2 SE2",
    equations,
    "KA",
    "VRMIN<VRMAX",
    exciter_faults,
)
