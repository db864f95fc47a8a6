"""The rows of a system's tables. A field's name is its column's name."""

from dataclasses import field
from typing import Annotated, Literal

from pydantic import Field

from dynsr.model.fields import Name, NonNegative, Percent, Positive, Probability, record

UnitType = Literal[
    "steam", "hydro", "gas", "ccgt", "diesel", "nuclear", "wind", "solar", "battery", "load", "condenser"
]


@record
class Unit:
    """A row of units.csv."""

    unit: Name
    bus: Name
    type: UnitType
    p_max_mw: NonNegative
    energy_cost: float
    """$/MWh; for hydro, the value of its water."""
    p_min_mw: float = 0.0
    """The least output while running. Below 0 for a unit that can draw power."""
    reserve_cost: NonNegative = 0.0
    """$/MW for an hour."""
    r_max_pct: NonNegative | None = None
    """Cap on reserve as a share of output. Blank: only headroom caps it."""
    outage_prob: Probability | None = None
    """The chance of tripping within the hour. Blank: typical for the type."""
    mva: Positive | None = None
    """The base of h_s, damping and the governor's parameters. Blank: p_max_mw."""
    h_s: NonNegative | None = None
    """Inertia constant. Blank: typical for the type."""
    damping: NonNegative = 0.0
    """Per unit of power for a per unit of speed, on mva."""
    p_mw: float | None = None
    """Output at the operating point that `simulate` uses."""
    reserve_mw: NonNegative | None = None
    """Reserve at that operating point. Blank: up to the governor's own limit."""
    no_load_cost: float = 0.0
    """$/h while running."""
    quadratic_cost: NonNegative = 0.0
    """$/h for each MW² of output."""
    must_run: bool = False
    schedule_mw: float | None = None
    """Output planned beforehand, as by a hydro schedule. Below 0 for a store that charges."""
    max_move_mw: NonNegative | None = None
    """How far the dispatch may move from schedule_mw. Blank: any distance."""
    move_cost: NonNegative = 0.0
    """$/MWh of distance from schedule_mw, beside energy_cost."""
    q_mvar: float | None = None
    """Reactive output at the operating point."""
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    v_set_pu: Positive | None = None
    """The voltage that the unit holds, at regulated_bus or else at its own."""
    ramp_mw_per_min: Positive | None = None
    """Up and down, between periods. Blank: no limit."""
    min_up_h: NonNegative = 0.0
    min_down_h: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    """$ for each start, until a row of starts.csv replaces it."""
    energy_mwh: NonNegative | None = None
    """What a storage unit holds when full. Blank: energy does not limit it."""
    stored_mwh: NonNegative | None = None
    """What it holds at the start. Blank: half of energy_mwh, within its lowest and highest charge."""
    efficiency_pct: Annotated[Percent, Field(gt=0)] = 100.0
    """Of the round trip through storage."""
    daily_energy_mwh: NonNegative | None = None
    """The most that the unit may produce in a day, as by a water budget. Blank: no limit."""
    trigger_hz: Positive | None = None
    """The whole reserve comes in one step, once the frequency has stayed below this for trigger_delay_s."""
    trigger_delay_s: NonNegative = 0.0
    governor_response: Literal["normal", "down_only", "fixed"] = "normal"
    """Which way the governor may move from the output before the event: the baseload flag."""
    grid_forming: bool | None = None
    """A battery or inverter plant that can hold the grid up alone. Blank: yes with a grid-forming model, or
    for a battery with h_s. A synchronous machine always can."""
    ramp_up_mw_per_min: Positive | None = None
    """Replaces ramp_mw_per_min in its direction."""
    ramp_down_mw_per_min: Positive | None = None
    """Replaces ramp_mw_per_min in its direction."""
    start_mw: NonNegative | None = None
    """The most output in the first period of a run. Blank: one period's ramp, or p_min_mw if that is more."""
    stop_mw: NonNegative | None = None
    """The most output in the last period of a run. Blank: likewise."""
    initial_status_h: float | None = None
    """How long it has been on when the series begins; below 0, how long off. Blank: long enough."""
    initial_mw: float | None = None
    """Its output just before the series begins. With both blank, it may begin in any state."""
    regulated_bus: Name | None = None
    """Another bus, whose voltage the unit holds in a power flow. Its exciter still reads its terminals."""
    regulation_share_pct: Positive = 100.0
    """Buses that hold one bus's voltage share the Mvar in proportion to this."""
    step_up_r_pu: float = 0.0
    step_up_x_pu: float = 0.0
    """On mva, of a transformer between the unit and its bus that is not among the branches. Only the network
    model has it; outputs, limits and set points are those at the bus."""
    step_up_tap: Positive = 1.0
    """Its turns ratio, on the side of the bus."""
    reserve_down_cost: NonNegative = 0.0
    """$/MW of downward reserve for an hour."""
    reserve_down_mw: NonNegative | None = None
    """Downward reserve at the operating point. Blank: down to the governor's own limit, or else p_min_mw."""
    min_soc_pct: Percent = 0.0
    """The lowest charge of a store, as a share of energy_mwh. Not even reserve may go below it."""
    max_soc_pct: Percent = 100.0
    """Its highest charge."""
    product: Name | None = None
    """A row of products.csv, as which the unit delivers its reserve, in place of a governor."""

    @property
    def base_mva(self) -> float:
        return self.mva or self.p_max_mw or 1.0

    @property
    def always_online(self) -> bool:
        """It is on line even at 0 MW."""
        return self.type in ("battery", "load")


@record
class CostStep:
    """A row of costs.csv: above from_mw, this energy_cost replaces the unit's own."""

    unit: Name
    from_mw: Positive
    energy_cost: float


@record
class FuelPoint:
    """A row of fuel.csv. With fuel_price_per_litre, a unit's points give its costs."""

    unit: Name
    load_pct: NonNegative
    """Of p_max_mw."""
    litres_per_h: NonNegative


@record
class StartCost:
    """A row of starts.csv: the cost of a start after at least off_h hours off."""

    unit: Name
    off_h: NonNegative
    start_cost: NonNegative


@record
class Bus:
    """A row of buses.csv."""

    bus: Name
    load_mw: float
    load_mvar: float = 0.0
    region: Name | None = None
    injection_mw: float = 0.0
    """A fixed infeed that is not dispatched, such as an import from outside the system."""
    shunt_mw: float = 0.0
    """Drawn by a shunt at 1 pu voltage."""
    shunt_mvar: float = 0.0
    """Supplied by a shunt at 1 pu voltage."""
    v_min_pu: NonNegative | None = None
    v_max_pu: Positive | None = None
    v_pu: Positive | None = None
    """The voltage at the operating point."""
    angle_deg: float | None = None
    slack: bool = False
    """Its units balance the network model's power flow at the tables' own operating point."""


@record
class Branch:
    """A row of branches.csv. Impedances are per unit on the system's base_mva."""

    from_bus: Name
    to_bus: Name
    x_pu: float
    r_pu: float = 0.0
    b_pu: float = 0.0
    rating_mw: NonNegative | None = None
    """Blank or 0: no limit."""
    tap: NonNegative = 1.0
    """Turns ratio at from_bus. 0 means 1."""
    shift_deg: float = 0.0
    from_shunt_mw: float = 0.0
    """Like the next three, the part of that bus's shunt that goes when the network model opens the branch."""
    from_shunt_mvar: float = 0.0
    to_shunt_mw: float = 0.0
    to_shunt_mvar: float = 0.0
    circuit: Name | None = None
    """Its ID among the branches between these buses, as in "2-4 #2". Blank: they count from 1."""
    emergency_rating_mw: NonNegative | None = None
    """What it may carry after an outage. Blank or 0: rating_mw."""

    @property
    def label(self) -> str:
        return f"{self.from_bus}-{self.to_bus}"


@record
class Link:
    """A row of links.csv: HVDC. Its flow is what the sending end takes; above 0, that end is from_bus."""

    link: Name
    from_bus: Name
    to_bus: Name
    rating_mw: Positive
    p_mw: float | None = None
    """The flow at the operating point that `simulate` uses. Blank: what balances the areas."""
    loss_pct: Annotated[float, Field(ge=0, lt=50)] = 0.0
    """Of the flow."""
    outage_prob: Probability | None = None
    """The chance of tripping within the hour. Blank: it counts for limits, but not cost. 0: for neither."""
    response_mw_per_hz: NonNegative = 0.0
    """The flow rises by this times the frequency at from_bus less that at to_bus."""
    response_s: NonNegative = 0.1
    """The lag of that response."""
    max_response_mw: NonNegative | None = None
    """The most response, either way. Blank: only the link's limits cap it."""
    p_min_mw: float | None = None
    """The least flow; 0 for a link that cannot reverse. Blank: rating_mw in reverse."""
    p_max_mw: float | None = None
    """The most flow. Blank: rating_mw."""

    @property
    def credible(self) -> bool:
        return self.outage_prob != 0

    @property
    def limits_mw(self) -> tuple[float, float]:
        low_mw = -self.rating_mw if self.p_min_mw is None else self.p_min_mw
        return low_mw, self.rating_mw if self.p_max_mw is None else self.p_max_mw

    def infeeds_mw(self, flow_mw: float) -> tuple[float, float]:
        """What from_bus and to_bus get."""
        lost_mw = flow_mw * self.loss_pct / 100
        return -flow_mw + min(lost_mw, 0.0), flow_mw - max(lost_mw, 0.0)


@record
class SheddingStage:
    """A row of ufls.csv."""

    stage: Name
    threshold_hz: Positive
    load_pct: Percent
    """This stage's own share of the load before the event; not cumulative."""
    delay_s: NonNegative
    """How long frequency must stay below the threshold."""
    breaker_s: NonNegative = 0.0
    """From pick-up until the load is off."""
    bus: Name | None = None
    """Blank: load_pct is a share of the whole load."""
    rocof_hz_s: Positive | None = None
    """It must be passed as well as the threshold. Measured over rocof_window_s."""
    feeder: Name | None = None
    """A label, which lets several rows share a stage."""


@record
class UnitRelay:
    """A row of protection.csv: the unit trips once one level or one RoCoF has been passed for delay_s."""

    unit: Name
    below_hz: Positive | None = None
    above_hz: Positive | None = None
    delay_s: NonNegative = 0.0
    breaker_s: NonNegative = 0.0
    """From pick-up until the unit is off."""
    rocof_hz_s: Positive | None = None
    """Either way, measured over rocof_window_s."""


@record
class Governor:
    """A row of governors/MODEL.csv. The model `none` says that the unit has no governor."""

    unit: Name
    model: Name
    parameters: dict[str, float] = field(default_factory=dict)


@record
class Device:
    """A row of devices/MODEL.csv: a machine, an inverter or one of their controls, for the network model."""

    unit: Name
    model: Name
    parameters: dict[str, float] = field(default_factory=dict)
