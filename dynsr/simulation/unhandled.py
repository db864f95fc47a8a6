"""What the tables can state, and only `simulate` can yet run."""

from dynsr.model import Fault, InputError, System
from dynsr.model.topology import areas


def refuse_unhandled(system: System) -> None:
    if system.links or len(areas(system)) > 1:
        raise InputError(
            Fault("only `simulate` takes several areas and links", "Give one area, with injection_mw")
        )
    if any(row.branch or row.link for row in system.contingencies):
        raise InputError(
            Fault("only `simulate` takes a branch as a contingency", "Delete the row", "contingencies")
        )
