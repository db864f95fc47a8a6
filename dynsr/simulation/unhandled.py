"""What the tables can state, and only `simulate` can yet run."""

from collections import defaultdict

from dynsr.model import Fault, InputError, System
from dynsr.model.topology import BranchNames, areas


def refuse_unhandled(system: System) -> None:
    if system.links or len(areas(system)) > 1:
        raise InputError(
            Fault("only `simulate` takes several areas and links", "Give one area, with injection_mw")
        )
    names, opened = BranchNames(system.branches), defaultdict(list)
    for row in (row for row in system.contingencies if row.branch):
        opened[row.outage].append(names.find(row.branch or ""))
    for outage, places in opened.items():
        if len(areas(system, places)) > 1:
            raise InputError(
                Fault("only `simulate` takes an outage that splits the grid", "Leave it out", value=outage)
            )
