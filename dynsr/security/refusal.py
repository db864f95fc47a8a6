"""When no dispatch holds the limits: how near the search came, what it tried, and what would help."""

from collections.abc import Iterator, Sequence

from dynsr.model import InfeasibleError
from dynsr.model.words import counted
from dynsr.security.limits import COLLAPSE, LIMITS, NO_POWER_FLOW, NO_SHEDDING, UNFORMED, Criteria, Violation
from dynsr.security.master import T
from dynsr.security.trial import Trial, Verdict


class Refusal(InfeasibleError):
    """Of the worst `period`, among the `broken` periods that break a limit."""

    def __init__(
        self, criteria: Criteria, trial: Trial[T], period: int, most_secure: Verdict | None, simulated: int
    ) -> None:
        self.period, self.broken, nearest = period, len(trial.broken), trial.verdicts[period]
        slack_mw = sum(trial.solved.leeways[period].slack_mw.values())
        violations = [one for one in nearest.violations if one.limit != COLLAPSE] or nearest.violations
        if violations[0].limit == NO_POWER_FLOW:
            super().__init__(f"No dispatch was found that the AC network can carry. {violations[0].text}.")
            return
        if violations[0].limit == UNFORMED:
            super().__init__(
                "No grid-forming unit can run. Let a synchronous machine or a grid-forming unit offer energy."
            )
            return
        when = "" if most_secure else " in the time allowed"
        sentences = [
            f"No dispatch that meets the frequency limits was found{when}.",
            f"At the nearest, {'; and '.join(one.text for one in violations)}.",
        ]
        slack_mw = slack_mw if slack_mw < nearest.snapshot.system.load_mw else 0.0
        if len(violations) == 1 and slack_mw >= 0.05 and not nearest.evaluation.evaluator.settings:
            sentences.append(f"That outage is about {slack_mw:,.1f} MW too large.")
        if most_secure:
            point, offers = most_secure.evaluation.point, most_secure.snapshot.offers
            sentences.append(
                f"The search simulated {counted(simulated, 'dispatch', 'dispatches')}, among them the most "
                f"secure that the units allow: {(point.online & offers.forms_grid).sum()} of "
                f"{counted(int(offers.forms_grid.sum()), 'grid-forming unit', 'grid-forming units')} online, "
                f"with {point.reserve_mw.sum():,.1f} MW of reserve."
            )
        sentences += dict.fromkeys(_remedies(criteria, nearest, violations))
        names = nearest.snapshot.outages.names
        shortfalls_mw = {
            f"{one.limit} after {names[one.outage]}": slack_mw / len(violations) for one in violations
        }
        super().__init__(" ".join(sentences), shortfalls_mw)

    def __reduce__(self) -> tuple[type, tuple[str, dict[str, float]]]:
        return InfeasibleError, (str(self), self.shortfalls_mw)


def _remedies(criteria: Criteria, nearest: Verdict, violations: Sequence[Violation]) -> Iterator[str]:
    snapshot, point = nearest.snapshot, nearest.evaluation.point
    forming = point.online & snapshot.offers.forms_grid
    for one in violations:
        if forming.sum() == forming[snapshot.outages.units_of(one.outage)].sum():
            yield "Nothing is left to form the grid: add a machine or a grid-forming battery."
        elif one.collapses:
            yield "No looser limit would help: add inertia, fast reserve or UFLS, or make the outage smaller."
        elif one.limit == NO_SHEDDING:
            yield "Add inertia or fast reserve, or allow shedding and give a limit on the nadir."
        else:
            more = LIMITS[one.limit].remedy
            yield f"Loosen the limit to that figure, add {more}, or make that outage smaller."
    if criteria.in_ranges and snapshot.options.strict_limits:
        yield "Without --strict-limits, the limits may hold at the stated values alone."
