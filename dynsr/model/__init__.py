"""Frozen data classes and typed errors: the floor that every other package stands on."""

from dynsr.model.equipment import (
    Branch,
    Bus,
    CostStep,
    Device,
    FuelPoint,
    Governor,
    Link,
    SheddingStage,
    StartCost,
    Unit,
    UnitRelay,
)
from dynsr.model.errors import ConvergenceError, DynsrError, Fault, InfeasibleError, InputError
from dynsr.model.events import Contingency, Event
from dynsr.model.notes import Note
from dynsr.model.point import OperatingPoint
from dynsr.model.response import ResponseProduct
from dynsr.model.system import System

__all__ = [
    "Branch",
    "Bus",
    "Contingency",
    "ConvergenceError",
    "CostStep",
    "Device",
    "DynsrError",
    "Event",
    "Fault",
    "FuelPoint",
    "Governor",
    "InfeasibleError",
    "InputError",
    "Link",
    "Note",
    "OperatingPoint",
    "ResponseProduct",
    "SheddingStage",
    "StartCost",
    "System",
    "Unit",
    "UnitRelay",
]
