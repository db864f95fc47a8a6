"""What the tables can state, and the simulation cannot yet run."""

from dynsr.model import Fault, InputError, System
from dynsr.model.topology import areas


def refuse_unhandled(system: System) -> None:
    if system.links or len(areas(system)) > 1:
        raise InputError(
            Fault("several areas and links cannot be simulated", "Give one area, with injection_mw")
        )
    if any(row.branch or row.link for row in system.contingencies):
        raise InputError(Fault("a branch cannot be a contingency", "Delete the row", "contingencies"))
