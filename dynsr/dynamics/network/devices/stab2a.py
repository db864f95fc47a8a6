"""STAB2A: ASEA's stabiliser, which reads electrical power."""

import numpy as np

from dynsr.dynamics.network.blocks import NetworkBlocks
from dynsr.dynamics.network.devices import stabilising
from dynsr.dynamics.network.devices.base import DeviceModel, Outputs, Parameters, Terminal


def equations(blocks: NetworkBlocks, p: Parameters, unit: Terminal) -> Outputs:
    signal = -stabilising.chosen_input(blocks, "input", np.full_like(p.K2, stabilising.POWER), p, unit)
    for section in range(3):
        signal = blocks.washout(f"washout{section}", signal, p.K2 * p.T2, p.T2)
    signal = blocks.transducer("lag", signal, p.T3) * p.K3 + signal * p.K4
    for section in range(2):
        signal = blocks.transducer(f"filter{section}", signal, p.T5) * p.K5
    return {"stabiliser": blocks.clip(signal, -abs(p.HLIM), abs(p.HLIM))}


STAB2A = DeviceModel("stab2a", "stabiliser", "K2 T2 K3 T3 K4 K5 T5 HLIM", equations)
