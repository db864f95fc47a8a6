"""What each range is worth in money and reserve, and what a dispatch made without them really costs."""

import dynsr
from dynsr.model.system import RANGES
from dynsr.report.dispatch.risk import frontier_figure
from dynsr.security.snapshot import Snapshot
from dynsr.simulation.risk import REPORT, Risk
from studies.places import RTS_GMLC, save_figure


def main() -> None:
    sources = ["peru", "rts24", "island", *([RTS_GMLC] if RTS_GMLC.is_dir() else [])]
    worth, blind = [], []
    for system in map(dynsr.load, sources):
        ranged, stated = (dynsr.dispatch(system, "verified", uncertainty=on) for on in (True, False))
        known = [dynsr.dispatch(system.replace(**{name: (1, 1)}), "verified") for name in RANGES]
        cost, reserve_mw = ranged.summary["total_cost"], ranged.summary["reserve_mw"]
        changes = (
            f"{one.summary['total_cost'] - cost:+z,.0f} $/h, "
            f"{one.summary['reserve_mw'] - reserve_mw:+z,.1f} MW"
            for one in (*known, stated)
        )
        worth.append([system.name, f"{cost:,.0f} $/h, {reserve_mw:,.1f} MW", *changes])

        risk = Risk.of(Snapshot.checked(system).evaluate(stated.point), REPORT)
        real = stated.summary["operating_cost"] + risk.expected_shed_mw * system.interruption_cost_per_mw
        costs = (f"{amount:,.0f}" for amount in (stated.summary["total_cost"], real, cost))
        rates = (
            f"{n:.1f}"
            for n in (
                stated.summary["sheds_per_year"],
                risk.sheds_per_year.sum(),
                ranged.summary["sheds_per_year"],
            )
        )
        blind.append([system.name, *costs, *rates, str(risk.collapses.sum())])
    for heading, rows in (
        ("With all three, and with each as stated: inertia, load damping, delivery, all", worth),
        (
            "Without ranges: cost claimed, real, with ranges; sheds a year likewise; outages that collapse",
            blind,
        ),
    ):
        print(heading, *(f"| {' | '.join(row)} |" for row in rows), sep="\n")

    result = dynsr.requirement(dynsr.load("island"))
    save_figure("frontier", frontier_figure(result.frontier), dpi=100)
    save_figure("risk", result.dispatch.plot(), dpi=100)


if __name__ == "__main__":
    main()
