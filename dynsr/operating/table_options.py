"""The options of a requirement table, and the grid that they describe."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, TypedDict

from pydantic import Field

from dynsr.model import Fault, InputError, Note, ResponseProduct, System
from dynsr.model.fields import NonNegative, Positive, PositiveRange, Range, record
from dynsr.model.notes import assumption
from dynsr.model.system import RANGES
from dynsr.operating.needs import DROP, OVERSHOOT, ROCOF, SETTLED, Limits, Needs
from dynsr.simulation.aggregate import aggregate_system
from dynsr.simulation.options import Seconds

SETTINGS = ("nominal_hz", "load_damping", "initial_hz", "takeover_s", *RANGES)
FREQUENCY_LIMITS = ("min_nadir_hz", "min_settled_hz", "max_peak_hz")


@record
class TableOptions:
    nominal_hz: Positive | None = None
    """By default the system's; or 50 or 60, whichever is nearer to the limits."""
    load_damping: NonNegative | None = None
    """% of demand per % of frequency. By default the system's, or 1."""
    min_nadir_hz: Positive | None = None
    """The lowest frequency allowed."""
    max_peak_hz: Positive | None = None
    """The highest frequency allowed."""
    max_rocof_hz_s: Positive | None = None
    """The maximum RoCoF, as a positive number."""
    rocof_window_s: Seconds | None = None
    """The limit on RoCoF is on its mean over this time, and not on the instant of the loss."""
    min_settled_hz: Positive | None = None
    """The lowest frequency allowed at the horizon."""
    horizon_s: Seconds = 30.0
    """The time after the loss at which secondary reserve (FRR) begins to take over."""
    takeover_s: Annotated[float, Field(ge=0, le=3600)] | None = None
    """How long it takes to replace the loss. By default as in a system."""
    initial_hz: Positive | None = None
    """The frequency before the loss. By default nominal."""
    uncertainty: bool = True
    """False takes inertia, load damping and response as stated, in place of the ranges."""
    inertia_range: PositiveRange | None = None
    """The low and high ends of a factor on the inertia. By default as in a system."""
    load_damping_range: Range | None = None
    """Likewise on load damping."""
    delivery_range: PositiveRange | None = None
    """Likewise on the response that is delivered."""


class TableKeywords(TypedDict, total=False):
    nominal_hz: float | None
    load_damping: float | None
    min_nadir_hz: float | None
    max_peak_hz: float | None
    max_rocof_hz_s: float | None
    rocof_window_s: float | None
    min_settled_hz: float | None
    horizon_s: float
    takeover_s: float | None
    initial_hz: float | None
    uncertainty: bool
    inertia_range: tuple[float, float] | None
    load_damping_range: tuple[float, float] | None
    delivery_range: tuple[float, float] | None


def grid_of(options: TableOptions, system: System | None) -> tuple[System, list[Note]]:
    """A system that holds only the settings: those given, then the system's, then the usual ones."""
    limits_hz = [hz for name in FREQUENCY_LIMITS if (hz := getattr(options, name))]
    if not (limits_hz or options.max_rocof_hz_s):
        raise InputError(Fault("there is nothing to hold", "Give a limit, such as --min-nadir or --max-peak"))
    own = (*SETTINGS, "delivery", "notes", "collapse_hz", "collapse_high_hz") if system else ()
    settings, notes = {name: getattr(system, name) for name in own}, []
    settings |= {name: value for name in SETTINGS if (value := getattr(options, name)) is not None}
    if "nominal_hz" not in settings:
        if not limits_hz:
            raise InputError(Fault("it is not given", "Give 50 or 60", subject="option nominal_hz"))
        settings["nominal_hz"] = 50.0 if limits_hz[0] < 55 else 60.0
        notes.append(assumption("no_frequency", f"nominal_hz is taken as {settings['nominal_hz']:g}."))
    if "load_damping" not in settings:
        notes.append(assumption("default_load_damping", "load_damping is taken as 1 % for each %."))
    grid = aggregate_system((), {}, 1.0, 1.0, **settings)
    low_hz, high_hz = grid.collapse_threshold_hz, grid.collapse_high_threshold_hz
    below, above = (
        (low_hz, min(grid.start_hz, grid.nominal_hz)),
        (max(grid.start_hz, grid.nominal_hz), high_hz),
    )
    spans = dict(zip(FREQUENCY_LIMITS, (below, below, above), strict=True), initial_hz=(low_hz, high_hz))
    if faults := [
        Fault(
            f"it is not between {low:.4g} and {high:.4g} Hz",
            "Give a frequency and not a distance from nominal, and check nominal_hz",
            subject=f"option {name}",
            value=hz,
        )
        for name, (low, high) in spans.items()
        if (hz := getattr(options, name)) is not None and not low < hz < high
    ]:
        raise InputError(faults)
    if options.rocof_window_s and not options.max_rocof_hz_s:
        remedy = "Give --max-rocof too, or leave it out"
        raise InputError(Fault("there is no limit on RoCoF", remedy, subject="option rocof_window_s"))
    return grid, notes


def needs_of(
    products: Sequence[ResponseProduct], rises: bool, grid: System, options: TableOptions
) -> tuple[Needs, dict[int, str]]:
    """With the name of each of its limits. Where the frequency `rises`, all is mirrored about nominal."""
    nominal_hz = grid.nominal_hz
    sides = [
        ("nadir" if options.min_nadir_hz else "collapse", options.min_nadir_hz or grid.collapse_threshold_hz),
        (
            "peak" if options.max_peak_hz else "collapse",
            options.max_peak_hz or grid.collapse_high_threshold_hz,
        ),
    ]
    (toward, toward_hz), (back, back_hz) = reversed(sides) if rises else sides
    if rises and options.min_settled_hz:
        remedy = "Leave it out for a downward product, and give --max-peak"
        raise InputError(Fault("it limits a fall", remedy, subject="option min_settled_hz"))
    if toward == "collapse" and not (options.max_rocof_hz_s or options.min_settled_hz):
        move, flag, other = ("rise", "--max-peak", "up") if rises else ("fall", "--min-nadir", "down")
        problem = f"the product that is solved for answers a {move}, and no limit is on a {move}"
        raise InputError(Fault(problem, f"Give {flag}, or solve for a product whose direction is {other}"))
    limits = Limits(
        abs(nominal_hz - toward_hz),
        options.min_settled_hz and nominal_hz - options.min_settled_hz,
        options.max_rocof_hz_s,
        options.rocof_window_s,
        abs(nominal_hz - back_hz),
    )
    settings: dict[str, Any] = {name: getattr(grid, name) for name in (*SETTINGS, "delivery", "notes")}
    if rises:
        products = [_mirrored(product, nominal_hz) for product in products]
        settings["initial_hz"] = grid.initial_hz and 2 * nominal_hz - grid.initial_hz
    names = {DROP: toward, SETTLED: "settled", ROCOF: "rocof", OVERSHOOT: back}
    return Needs(products, limits, options.horizon_s, options.uncertainty, **settings), names


def _mirrored(product: ResponseProduct, nominal_hz: float) -> ResponseProduct:
    trigger_hz = product.trigger_hz and 2 * nominal_hz - product.trigger_hz
    return replace(product, direction="down" if product.direction == "up" else "up", trigger_hz=trigger_hz)
