"""The arguments and options that several commands share. The library checks their values."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import dynsr
from dynsr.cli.shell import priced

if TYPE_CHECKING:
    from dynsr.model import System

RESULTS = Path("results")
HORIZON_S = 30.0

SystemName = Annotated[
    str,
    Argument(
        metavar="SYSTEM",
        help="A folder, workbook or grid file (.raw, .m, .mat, .json, .nc), or a built-in such as peru.",
    ),
]
Out = Annotated[Path, Option(metavar="DIR", readable=False, help="The folder for the results.")]
Horizon = Annotated[float, Option(metavar="S", help="Seconds to simulate after each trip.")]
NoLosses = Annotated[bool, Option("--no-losses", help="Leave network losses out.")]
MinNadir = Annotated[
    float | None, Option(metavar="HZ", help="The lowest frequency allowed after any credible outage.")
]
MaxRocof = Annotated[float | None, Option(metavar="HZ_S", help="The maximum RoCoF, up or down, in Hz/s.")]
MinSettled = Annotated[
    float | None, Option(metavar="HZ", help="The lowest frequency allowed at the horizon.")
]
MaxPeak = Annotated[
    float | None, Option(metavar="HZ", help="The highest frequency allowed after any credible outage.")
]
RocofWindow = Annotated[
    float | None, Option(metavar="S", help="Take RoCoF as the mean over this time. Default: at an instant.")
]
AllInfeeds = Annotated[
    bool,
    Option("--all-infeeds", help="Wind, solar, batteries and each injection_mw are credible outages too."),
]
NoShedding = Annotated[
    bool, Option("--no-shedding", help="No relay may shed load after any credible outage.")
]
LineOutages = Annotated[
    bool, Option("--line-outages", help="Every branch is a credible outage, and may overload no other.")
]
StrictLimits = Annotated[
    bool, Option("--strict-limits", help="Exit 3 unless the limits hold at the worst corner of the ranges.")
]
NoUncertainty = Annotated[
    bool, Option("--no-uncertainty", help="Take inertia, load damping and response exactly as stated.")
]
Method = Annotated[
    str,
    Option(
        metavar="NAME",
        help="One of equal, economic, largest-unit, dynamic, verified; or own, with --reserve-rule.",
    ),
]
RequirementMw = Annotated[
    float | None,
    Option(metavar="MW", help="Total reserve for equal and economic. Default: the total that dynamic finds."),
]
Scenario = Annotated[
    list[Path] | None,
    Option(metavar="PATH", help="What if: an overlay to run beside the system. Repeat it for more."),
]
MipGap = Annotated[
    float | None,
    Option(metavar="SHARE", help="The relative MIP gap to reach. Default: 0.01 (size: 0.001), or 200 nodes."),
]
MaxNodes = Annotated[
    int | None, Option(metavar="N", help="Stop each branch and bound there, even short of --mip-gap.")
]
Model = Annotated[
    str,
    Option(metavar="uniform|network", help="One frequency everywhere, or machines, exciters and voltages."),
]
LoadModel = Annotated[
    str | None,
    Option(
        metavar="KIND",
        help="Active load on the network, at constant impedance, current or power, or a mix such as "
        "impedance=0.4,power=0.6. Default: current.",
    ),
]
ReactiveLoadModel = Annotated[
    str | None, Option(metavar="KIND", help="The same for reactive load. Default: impedance.")
]
Conventions = Annotated[
    str | None,
    Option(metavar="psse|andes", help="Whose conventions the network model uses. Default: psse."),
]


@dataclass(frozen=True)
class Source:
    """Which system to work on."""

    system: SystemName
    demand: Annotated[float | None, Option(metavar="MW", help="Scale every load to this total.")] = None
    dyr: Annotated[Path | None, Option(metavar="FILE", help="PSS/E dynamics for a raw file.")] = None
    overlay: Annotated[
        Path | None, Option(metavar="PATH", help="A table, folder or workbook of values to lay over SYSTEM.")
    ] = None
    time: Annotated[
        str | None, Option("--time", metavar="TIME", help="The period of the system's series.")
    ] = None
    initial_hz: Annotated[
        float | None, Option(metavar="HZ", help="The frequency before every event. Default: nominal.")
    ] = None

    def scenarios(self, overlays: list[Path] | None) -> dict[str, "System"]:
        from dynsr.dispatching.scenarios import scenario_names

        return dict(zip(scenario_names(overlays or []), map(self.load, overlays or []), strict=True))

    def load(self, scenario: Path | None = None) -> "System":
        """A scenario is laid over the tables and the series, before the time and the demand are chosen."""
        system = dynsr.load(self.system, self.dyr, self.overlay or scenario)
        if self.overlay and scenario:
            system = dynsr.load(system, overlay=scenario)
        if scenario is None:
            priced(system)
        system = system.starting_at(self.initial_hz)
        if self.time is not None:
            from dynsr.formats.times import read_time

            system = system.at(read_time(self.time, "--time"))
        return system if self.demand is None else system.with_demand(self.demand)


@dataclass(frozen=True)
class SourceOrExample(Source):
    system: SystemName = "peru"


@dataclass(frozen=True)
class DispatchFlags:
    """How to dispatch and simulate."""

    min_power: Annotated[
        str,
        Option(metavar="heuristic|exact|fixed", help="How units are committed; fixed keeps all on."),
    ] = "heuristic"
    no_losses: NoLosses = False
    horizon: Horizon = HORIZON_S
    window: Annotated[float, Option(metavar="S", help="Seconds over which capacity response counts.")] = 10.0
    no_cache: Annotated[bool, Option("--no-cache", help="Use no stored result.")] = False
    min_nadir: MinNadir = None
    max_rocof: MaxRocof = None
    min_settled: MinSettled = None
    max_peak: MaxPeak = None
    rocof_window: RocofWindow = None
    all_infeeds: AllInfeeds = False
    deliverable: Annotated[
        bool, Option("--deliverable", help="Keep the flows after every credible outage within their ratings.")
    ] = False
    line_outages: LineOutages = False
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Stop verified, or a schedule's MIP, and keep its best.")
    ] = None
    no_shedding: NoShedding = False
    strict_limits: StrictLimits = False
    min_online: Annotated[
        int | None, Option(metavar="N", help="The fewest synchronous generators that may run.")
    ] = None
    allow_collapse: Annotated[
        bool, Option("--allow-collapse", help="Price a collapse, in place of forbidding it.")
    ] = False
    no_uncertainty: NoUncertainty = False
    model: Model = "uniform"
    load_model: LoadModel = None
    reactive_load_model: ReactiveLoadModel = None
    conventions: Conventions = None
    local_limits: Annotated[
        bool, Option("--local-limits", help="On the network, hold the limits at every machine and bus.")
    ] = False
    full_headroom: Annotated[
        bool, Option("--full-headroom", help="Every running unit holds all its headroom as reserve.")
    ] = False
    reserve_rule: Annotated[
        str | None,
        Option(
            metavar="RULE", help="Today's rule, the method own, in %: load=10,solar=50,wind=30,largest=100."
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        return {
            "min_power": self.min_power,
            "losses": not self.no_losses,
            "horizon_s": self.horizon,
            "window_s": self.window,
            "cache": not self.no_cache,
            "min_nadir_hz": self.min_nadir,
            "max_rocof_hz_s": self.max_rocof,
            "min_settled_hz": self.min_settled,
            "max_peak_hz": self.max_peak,
            "rocof_window_s": self.rocof_window,
            "all_infeeds": self.all_infeeds,
            "deliverable": self.deliverable,
            "line_outages": self.line_outages,
            "time_limit_s": self.time_limit,
            "no_shedding": self.no_shedding,
            "strict_limits": self.strict_limits,
            "min_online": self.min_online,
            "allow_collapse": self.allow_collapse,
            "uncertainty": not self.no_uncertainty,
            "model": self.model,
            "load_model": self.load_model,
            "reactive_load_model": self.reactive_load_model,
            "conventions": self.conventions,
            "local_limits": self.local_limits,
            "full_headroom": self.full_headroom,
            "reserve_rule": self.reserve_rule,
        }
