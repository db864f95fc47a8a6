"""The settings that the public functions share, checked in one place."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, TypedDict

from pydantic import BeforeValidator, Field

from dynsr.model.fields import Positive, record
from dynsr.model.reserve_rule import ReserveRule

Seconds = Annotated[float, Field(gt=0, le=3600)]


@record
class Options:
    min_power: Literal["heuristic", "exact", "fixed"] = "heuristic"
    """How units are committed; `fixed` keeps every unit on."""
    losses: bool = True
    """False leaves network losses out of the dispatch and the simulation alike."""
    horizon_s: Seconds = 30.0
    """The time after a trip at which secondary reserve (FRR) begins to take over."""
    window_s: Seconds = 10.0
    """The time over which the capacity response is averaged."""
    cache: bool = True
    """Reuse and store curves, frontiers and whole studies."""
    min_nadir_hz: Positive | None = None
    """The lowest frequency allowed after any credible outage."""
    max_rocof_hz_s: Positive | None = None
    """The maximum RoCoF of any credible outage, up or down, as a positive number."""
    min_settled_hz: Positive | None = None
    """The lowest frequency allowed at the horizon."""
    time_limit_s: Positive | None = None
    """For `verified`, and on the network for every method. A search that has a secure dispatch then ends."""
    uncertainty: bool = True
    """False takes inertia, load damping and response as stated, in place of the system's ranges."""
    strict_limits: bool = False
    """Refuse a dispatch that holds the limits at the stated values, but not at the worst corner."""
    no_shedding: bool = False
    """No load-shedding relay may act after any credible outage. It is held like the other limits."""
    min_online: Annotated[int, Field(ge=0)] | None = None
    """The fewest synchronous generators that may run. Condensers and converters do not count."""
    allow_collapse: bool = False
    """Let `dynamic` and `verified` price a collapse, and any method run with no grid-forming unit."""
    model: Literal["uniform", "network"] = "uniform"
    """`network` has the network model correct the search and judge every outage."""
    load_model: str | None = None
    """Active load on the network, at constant impedance, current (the default) or power, or a mix."""
    reactive_load_model: str | None = None
    """The same for reactive load; by default, impedance."""
    conventions: str | None = None
    """On the network: psse (the default) or andes."""
    local_limits: bool = False
    """On the network, hold the nadir and RoCoF limits at every machine, not at the centre of inertia."""
    max_peak_hz: Positive | None = None
    """The highest frequency allowed after any credible outage."""
    rocof_window_s: Seconds | None = None
    """RoCoF is the mean over this time. By default it is that of an instant."""
    all_infeeds: bool = False
    """Every wind, solar and battery unit and every injection_mw is a credible outage."""
    full_headroom: bool = False
    """Every running unit holds all its headroom as reserve, as sets with no load limit do."""
    reserve_rule: Annotated[str, BeforeValidator(lambda given: str(ReserveRule.of(given)))] | None = None
    """Today's rule for the method `own`, in per cent, such as "load=10,solar=50,wind=30,largest=100"."""
    deliverable: bool = False
    """Keep the flows after every credible outage within the emergency ratings, at the horizon."""
    line_outages: bool = False
    """Every branch is a credible outage, after which the flows must stay within the emergency ratings."""
    initial_hz: Positive | None = None
    """The frequency before every event, in place of the system's setting."""

    @property
    def without_limits(self) -> "Options":
        """For today's practice as a baseline, which is judged as it is."""
        lifted: dict[str, Any] = dict.fromkeys(self.limits)
        return replace(self, no_shedding=False, strict_limits=False, deliverable=False, **lifted)

    @property
    def limits(self) -> dict[str, float | None]:
        names = "min_nadir_hz", "max_rocof_hz_s", "min_settled_hz", "max_peak_hz"
        return {name: getattr(self, name) for name in names}

    @property
    def recorded(self) -> dict[str, object]:
        """What a summary says of them."""
        settings = {
            "with_losses": self.losses,
            "with_uncertainty": self.uncertainty,
            "no_shedding": self.no_shedding,
        }
        return {
            **settings,
            "model": self.model,
            "local_limits": self.local_limits,
            "min_online": self.min_online,
            "allow_collapse": self.allow_collapse,
            "full_headroom": self.full_headroom,
            "reserve_rule": self.reserve_rule,
            **self.limits,
            "rocof_window_s": self.rocof_window_s,
            "all_infeeds": self.all_infeeds,
            "deliverable": self.deliverable,
            "line_outages": self.line_outages,
        }

    @property
    def of_the_model(self) -> dict[str, Any]:
        """As `simulate` takes them."""
        return {
            name: getattr(self, name)
            for name in ("model", "load_model", "reactive_load_model", "conventions")
        }

    @property
    def limited(self) -> bool:
        return self.no_shedding or any(self.limits.values())


class Keywords(TypedDict, total=False):
    """The fields of Options, for editors and type checkers."""

    min_power: Literal["heuristic", "exact", "fixed"]
    losses: bool
    horizon_s: float
    window_s: float
    cache: bool
    min_nadir_hz: float | None
    max_rocof_hz_s: float | None
    min_settled_hz: float | None
    time_limit_s: float | None
    uncertainty: bool
    strict_limits: bool
    no_shedding: bool
    min_online: int | None
    allow_collapse: bool
    model: Literal["uniform", "network"]
    load_model: str | None
    reactive_load_model: str | None
    conventions: str | None
    local_limits: bool
    max_peak_hz: float | None
    rocof_window_s: float | None
    all_infeeds: bool
    full_headroom: bool
    deliverable: bool
    line_outages: bool
    initial_hz: float | None
    reserve_rule: str | Mapping[str, float] | None
