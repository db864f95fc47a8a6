"""The parts that excitation systems share, as IEEE Std 421.5 draws them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dynsr.dynamics.blocks import Signal
from dynsr.dynamics.network.blocks import Limits, NetworkBlocks
from dynsr.dynamics.network.devices.base import Outputs, Parameters, Signals, Terminal
from dynsr.dynamics.network.devices.saturation import Arrays, excess

QUICKEST_EXCITER_S = 0.002
NO_LIMIT_PU = 1e9


def voltage_error(blocks: NetworkBlocks, time_s: Signal, unit: Terminal, start: Signal) -> Signal:
    """The reference is whatever makes the error `start` before the event."""
    sensed = blocks.transducer("transducer", unit.voltage, time_s)
    return unit.stabiliser + (unit.start.voltage + start) - sensed


def amplifier(blocks: NetworkBlocks, p: Parameters, error: Signal, limits: Limits | None) -> Signal:
    return blocks.lag("amplifier", blocks.compensator("compensator", error, p.TC, p.TB) * p.KA, p.TA, limits)


def bus_fed(unit: Terminal, name: str, start: Signal, low: Signal, high: Signal) -> Limits:
    """Limits that are in proportion to the terminal voltage."""
    low, high = unit.holding(name, start / unit.start.voltage, low, high)
    return unit.voltage * low, unit.voltage * high


def saturation(blocks: Any, p: Parameters, voltage: Signal) -> Signal:
    return excess(blocks, voltage, p.E1, p.SE1, p.E2, p.SE2)


class Commutator:
    """A DC exciter. `start` and `limits` are those of its regulator's output, and `error` is its input."""

    def __init__(
        self, blocks: NetworkBlocks, p: Parameters, unit: Terminal, fed_from_bus: bool = False
    ) -> None:
        efd, ke = unit.start.efd, p.KE
        low, high = p.VRMIN, np.where(p.VRMAX == 0, NO_LIMIT_PU, p.VRMAX)
        if p.conventions.sizes_dc_exciters:
            # The regulator just reaches the upper point of the curve, and a self-excited field is trimmed
            # so that it starts at a tenth of that.
            ceiling = (np.maximum(p.SE1, p.SE2) + np.maximum(ke, 0.0)) * np.maximum(p.E1, p.E2)
            sized = (p.VRMAX == 0) & (ceiling > 0)
            low, high = np.where(sized, -ceiling, low), np.where(sized, ceiling, high)
            trim = np.where(high < NO_LIMIT_PU, high / 10, 0.0)
            ke = np.where(ke == 0, (trim - saturation(Arrays, p, efd)) / efd, ke)
        self._blocks, self._p, self._efd, self._ke = blocks, p, efd, ke
        self.start = start = ke * efd + saturation(Arrays, p, efd)
        self.limits = (
            bus_fed(unit, "VR", start, low, high) if fed_from_bus else unit.holding("VR", start, low, high)
        )
        self.error = voltage_error(blocks, p.TR, unit, start / p.KA)

    def field(self, regulator: Callable[[Signal], Signal], lowest: Signal = -NO_LIMIT_PU) -> Signal:
        """The regulator is given the field voltage."""
        blocks, p, efd = self._blocks, self._p, self._efd
        time_s, floor = np.maximum(p.TE, QUICKEST_EXCITER_S), np.minimum(lowest, efd)

        def around(field: Signal) -> Signal:
            rate = (regulator(field) - field * self._ke - saturation(blocks, p, field)) / time_s
            return blocks.integrator("exciter", rate, efd, (floor, NO_LIMIT_PU))

        return blocks.loop("field", efd, around)


def dc_exciter(
    blocks: NetworkBlocks,
    p: Parameters,
    unit: Terminal,
    regulator: Callable[[Signal, Limits], Signal],
    fed_from_bus: bool = False,
    lowest: Signal = -NO_LIMIT_PU,
) -> Signal:
    """A commutator machine under a regulator with rate feedback from the field voltage."""
    exciter = Commutator(blocks, p, unit, fed_from_bus)

    def driving(field: Signal) -> Signal:
        return regulator(exciter.error - blocks.washout("rate_feedback", field, p.KF, p.TF), exciter.limits)

    return exciter.field(driving, lowest)


def rectified(blocks: Any, source: Signal, loading: Signal) -> Signal:
    """The source's voltage times FEX, for a loading of KC·Ifd."""
    light = source - blocks.maximum(loading, 0.0) * 0.577
    middle = blocks.sqrt(blocks.maximum(source * source * 0.75 - loading * loading, 0.0))
    heavy = blocks.maximum(source - loading, 0.0) * 1.732
    beyond = blocks.where_above(loading, source * 0.75, heavy, middle)
    return blocks.where_above(loading, source * 0.433, beyond, light)


def alternator_start(p: Parameters, start: Signals) -> tuple[Signal, Signal]:
    """The voltage before the rectifier, and the alternator's own field current."""
    loading = np.maximum(p.KC * start.ifd, 0.0)
    light, middle = start.efd + 0.577 * loading, np.sqrt((start.efd**2 + loading**2) / 0.75)
    beyond = np.where(loading > 0.75 * middle, start.efd / 1.732 + loading, middle)
    voltage = np.where(loading > 0.433 * light, beyond, light)
    return voltage, p.KE * voltage + saturation(Arrays, p, voltage) + p.KD * start.ifd


def ac_exciter(
    blocks: NetworkBlocks, p: Parameters, unit: Terminal, regulator: Callable[[Signal], Signal]
) -> Outputs:
    """An alternator with diodes. The regulator is given the alternator's field current."""
    start, time_s = alternator_start(p, unit.start)[0], np.maximum(p.TE, QUICKEST_EXCITER_S)
    limits = unit.holding("VE", start, 0.0, NO_LIMIT_PU)

    def around(voltage: Signal) -> Signal:
        current = voltage * p.KE + saturation(blocks, p, voltage) + unit.ifd * p.KD
        return blocks.integrator("exciter", (regulator(current) - current) / time_s, start, limits)

    return {"efd": rectified(blocks, blocks.loop("alternator", start, around), unit.ifd * p.KC)}


def compound_source(blocks: Any, p: Parameters, unit: Signals, potential: Signal, current: Signal) -> Signal:
    """The rectified |potential·V + j·current·I|. Both gains may be complex."""
    current = 1j * current
    real = (
        unit.vd * potential.real - unit.vq * potential.imag + unit.id * current.real - unit.iq * current.imag
    )
    other = (
        unit.vd * potential.imag + unit.vq * potential.real + unit.id * current.imag + unit.iq * current.real
    )
    return rectified(blocks, blocks.sqrt(real * real + other * other), unit.ifd * p.KC)


def bridge_voltage(blocks: Any, p: Parameters, unit: Signals) -> Signal:
    """VB of the ST3A and ST4B."""
    potential = p.KP * np.exp(1j * np.radians(p.THETAP))
    source = compound_source(blocks, p, unit, potential, p.KI + potential * p.XL)
    return blocks.maximum(blocks.minimum(source, p.VBMAX), 1e-3)
