"""What a file says of its slack, and what the slack units then produce."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass
class Slack:
    """Who takes up what the other outputs leave. A reader names either `units` or `buses`."""

    units: dict[str, float] = field(default_factory=dict)
    """Each with its weight."""
    buses: list[str] = field(default_factory=list)
    """Reference buses, at each of which the first unit takes it."""
    angles_deg: dict[str, float] = field(default_factory=dict)
    """Of reference buses, where these are not the buses' own angle_deg."""
    held_pu: dict[str, float] = field(default_factory=dict)
    """Voltages that something other than a unit holds."""
    distributed: bool = False
    """The weights share it. Otherwise each reference bus keeps its angle, and takes what that makes flow."""
    within_q_limits: bool = False
    tolerance: float = 1e-5
    """The share of the load within which the file's outputs stand, if they balance at its own voltages."""


class Balance(NamedTuple):
    outputs_mw: dict[str, float]
    has_losses: bool
    """False if the AC power flow did not converge, so that the lossless one stands in."""
