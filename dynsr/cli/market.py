"""The command that clears a market."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import dynsr
from dynsr.cli.options import (
    HORIZON_S,
    RESULTS,
    AllInfeeds,
    Horizon,
    LineOutages,
    MaxPeak,
    MaxRocof,
    MinNadir,
    MinSettled,
    NoShedding,
    NoUncertainty,
    Out,
    RocofWindow,
    StrictLimits,
)
from dynsr.cli.shell import finish, priced, working

if TYPE_CHECKING:
    from dynsr.model.market import Market
    from dynsr.report.market.writing import MarketReport

FURTHER_TABLES = {
    "regional_prices": (12, ["penalty"]),
    "unit_prices": (12, []),
    "flows": (5, []),
    "comparison": (12, []),
    "contract_costs": (12, []),
    "outages": (5, ["probability"]),
}
"""What the terminal shows beside the prices: how many rows, and without which columns."""

Penalty = Annotated[
    float | None, Option(metavar="PRICE", help="The penalty for requirements that give none.")
]


@dataclass(frozen=True)
class MarketSource:
    """Which market to clear."""

    market: Annotated[
        str | None,
        Argument(
            metavar="MARKET",
            help="A market's folder or workbook, or a built-in name such as thesis-joint. "
            "Leave it out to let the units of --system offer at their costs.",
        ),
    ] = None
    system: Annotated[
        str | None,
        Option(
            "--system",
            metavar="SYSTEM",
            help="The players are its units: simulate every outage, and hold any limits.",
        ),
    ] = None
    spin_from: Annotated[
        str | None, Option(metavar="SYSTEM", help="Take the spinning requirement from `dynsr requirement`.")
    ] = None

    def load(self) -> "Market":
        if self.market is None and self.system is None:
            from dynsr.formats.market_loading import built_in_markets
            from dynsr.model import Fault, InputError

            remedy = f"Give a folder, a workbook, --system, or one of {', '.join(built_in_markets())}"
            raise InputError(Fault("no market is named", remedy))
        market = (
            dynsr.market_of_system(self.system or "", 0.0 if self.spin_from else None)
            if self.market is None
            else dynsr.load_market(self.market)
        )
        return market if self.spin_from is None else dynsr.with_spin_requirement(market, self.spin_from)


@dataclass(frozen=True)
class MarketRules:
    """How to clear and settle."""

    energy_weight: Annotated[
        str,
        Option(
            metavar="X|FILE",
            help="Rank offers by price + X · energy_price; X is the chance of a call. A table of period and "
            "energy_weight gives one for each period.",
        ),
    ] = "0"
    cascade: Annotated[bool, Option("--cascade", help="Let faster reserve stand in for slower.")] = False
    sequential: Annotated[bool, Option("--sequential", help="Clear energy first, then the reserves.")] = False
    network: Annotated[
        str | None, Option(metavar="dc|ac", help="Keep the network's limits on energy, and price each bus.")
    ] = None
    deliverable: Annotated[
        bool, Option("--deliverable", help="Also hold network limits as each upward reserve is called.")
    ] = False
    deliver_down: Annotated[
        bool, Option("--deliver-down", help="Also hold network limits when downward reserve is called.")
    ] = False
    staged: Annotated[
        bool, Option("--staged", help="Add the reserves one by one, within caps from Bialek's tracing.")
    ] = False
    all_called: Annotated[
        bool, Option("--all-called", help="Keep the limits only with every upward reserve called at once.")
    ] = False
    dc_losses: Annotated[
        bool, Option("--dc-losses", help="Buy the DC network's losses too, and put them in the prices.")
    ] = False
    objective: Annotated[str, Option(metavar="bid-cost|payment", help="What to minimise.")] = "bid-cost"
    pricing: Annotated[
        str | None,
        Option(
            metavar="dual|last-accepted|scarcity",
            help="The price paid; with scarcity, a shortage sets it. Default: dual, with least bid cost.",
        ),
    ] = None
    call: Annotated[
        str, Option(metavar="merit|pro-rata", help="Whose reserve a requirement's called_mw came from.")
    ] = "merit"
    shortfall_price: Penalty = None
    surplus_price: Penalty = None
    gap: Annotated[
        float | None,
        Option(
            "--gap",
            "--mip-gap",
            metavar="SHARE",
            help="The relative MIP gap. Default: 1e-6; large networks 5e-3.",
        ),
    ] = None
    time_limit: Annotated[float, Option(metavar="S", help="Seconds for each search.")] = 120.0

    def keywords(self) -> dict[str, Any]:
        keywords = asdict(self)
        keywords["time_limit_s"] = keywords.pop("time_limit")
        if not self.dc_losses:
            del keywords["dc_losses"]  # the units' own market then decides
        return keywords


@dataclass(frozen=True)
class MarketLimits:
    """What the outages of --system must hold."""

    min_nadir: MinNadir = None
    max_rocof: MaxRocof = None
    min_settled: MinSettled = None
    max_peak: MaxPeak = None
    rocof_window: RocofWindow = None
    all_infeeds: AllInfeeds = False
    line_outages: LineOutages = False
    no_shedding: NoShedding = False
    cover_largest: Annotated[
        bool,
        Option("--cover-largest", help="Buy spinning reserve that covers the loss of the largest award."),
    ] = False
    strict_limits: StrictLimits = False
    no_uncertainty: NoUncertainty = False
    no_losses: Annotated[
        bool,
        Option("--no-losses", help="Leave network losses out of the simulation and the units' own market."),
    ] = False
    horizon: Horizon = HORIZON_S

    @property
    def given(self) -> bool:
        limits = self.min_nadir, self.max_rocof, self.min_settled, self.max_peak
        flags = self.no_shedding, self.cover_largest, self.line_outages
        return any(flags) or any(limit is not None for limit in limits)

    def check(self, source: MarketSource, extras: "Extras") -> None:
        from dynsr.model import Fault, InputError

        if source.system is None and self != MarketLimits():
            raise InputError(Fault("frequency limits and their options need a system", "Give --system too"))
        if not self.given and (
            self.strict_limits or self.no_uncertainty or self.all_infeeds or self.rocof_window
        ):
            flags = "--strict-limits, --no-uncertainty, --all-infeeds and --rocof-window"
            problem = f"{flags} apply only to frequency limits"
            raise InputError(Fault(problem, "Give a limit such as --min-nadir, or leave them out"))
        if self.given and extras != Extras():
            problem = "--compare, --contract-costs and --sweep do not hold frequency limits"
            raise InputError(Fault(problem, "Run them without the limits"))

    def keywords(self) -> dict[str, Any]:
        return {
            "min_nadir_hz": self.min_nadir,
            "max_rocof_hz_s": self.max_rocof,
            "min_settled_hz": self.min_settled,
            "max_peak_hz": self.max_peak,
            "rocof_window_s": self.rocof_window,
            "all_infeeds": self.all_infeeds,
            "line_outages": self.line_outages,
            "no_shedding": self.no_shedding,
            "cover_largest": self.cover_largest,
            "strict_limits": self.strict_limits,
            "uncertainty": not self.no_uncertainty,
            "losses": not self.no_losses,
            "horizon_s": self.horizon,
        }


@dataclass(frozen=True)
class Extras:
    """What to work out beside the clearing."""

    compare: Annotated[
        bool, Option("--compare", help="Also under other rules: of order, or of the network.")
    ] = False
    contract_costs: Annotated[
        str | None, Option(metavar="term|contract", help="Also what each of these costs the system.")
    ] = None
    sweep: Annotated[bool, Option("--sweep", help="Also the best X, given each called_mw.")] = False


def market(
    source: MarketSource,
    rules: MarketRules,
    limits: MarketLimits,
    extras: Extras,
    out: Out = RESULTS / "market",
) -> None:
    """Clear and settle offers of energy and reserves."""
    from dynsr.report.market.writing import MarketReport, write_market

    with working(out):
        limits.check(source, extras)
        keywords = rules.keywords()
        if limits.given:
            # With neither, the limits alone ask the units for reserve.
            named = source.load() if source.market or source.spin_from else None
            clearing = dynsr.secure_market(named, source.system or "", **keywords, **limits.keywords())
        else:
            clearing = dynsr.market(source.load(), **keywords)
        report, loaded = MarketReport(clearing), priced(clearing.market)
        if extras.sweep:
            report.sweep = dynsr.best_energy_weight(loaded, **keywords)
        if source.system is not None:
            report.system = dynsr.load(source.system)
            report.outages, report.outage_notes = dynsr.market_outages(
                report.clearing,
                report.system,
                horizon_s=limits.horizon,
                losses=False if limits.no_losses else None,
            )
        if extras.contract_costs is not None:
            report.contract_costs = dynsr.contract_costs(loaded, extras.contract_costs, **keywords)
        if extras.compare:
            report.comparison = dynsr.compare_markets(loaded, **keywords)
        write_market(report, out)
    _show(report)
    finish(report.notes, out / "report.html")


def _show(report: "MarketReport") -> None:
    from dynsr.report.market.tables import clearing_answer, market_table, rules_in_words, sweep_answer
    from dynsr.report.terminal import say, show_table

    say(*clearing_answer(report.clearing, report.outage_notes), *rules_in_words(report.clearing))
    if report.sweep is not None:
        say(sweep_answer(report.sweep))
    tables = report.shown_tables()
    show_table(market_table(tables["prices"], "payment"), "prices.csv")
    for name, (rows, left_out) in FURTHER_TABLES.items():
        if name in tables:
            show_table(market_table(tables[name], *left_out), f"{name}.csv", rows)
