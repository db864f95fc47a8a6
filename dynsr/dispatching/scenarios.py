"""What if: other systems beside a comparison's own, and what changes in the recommended dispatch."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dynsr.dispatching.results import BASE, Comparison, Dispatch, Scenario
from dynsr.formats.loading import Location, load
from dynsr.model import Fault, InfeasibleError, InputError, Note, System
from dynsr.model.differences import Difference, differences
from dynsr.model.notes import warning
from dynsr.model.progress import counting
from dynsr.security.snapshot import Snapshot

COMPARED = ("p_mw", "reserve_mw", "energy_price", "reserve_price", "cost")
Scenarios = Location | System | Iterable[Location | System] | Mapping[str, Location | System]


def scenario_names(given: Sequence[Location | System]) -> list[str]:
    """A file's stem or a system's name; where those do not tell them apart, the path or a number."""
    names = [one.name if isinstance(one, System) else Path(one).stem for one in given]
    if len({BASE, *names}) > len(names):
        return names
    return [
        f"scenario {k}" if isinstance(one, System) else str(Path(one).absolute())
        for k, one in enumerate(given, 1)
    ]


def scenario_snapshots(system: System, scenario: Scenarios | None, **options: object) -> dict[str, Snapshot]:
    """All are read and checked before any long work."""
    if scenario is None:
        return {}
    named = _named(scenario)
    return {
        name: Snapshot.checked(one if isinstance(one, System) else load(system, overlay=one), **options)
        for name, one in named.items()
    }


def _named(scenario: Any) -> dict[str, Location | System]:
    several = isinstance(scenario, Iterable) and not isinstance(scenario, str | pd.DataFrame)
    given = list(scenario.values() if isinstance(scenario, Mapping) else scenario if several else [scenario])
    names = list(map(str, scenario)) if isinstance(scenario, Mapping) else None
    if wrong := [one for one in given if not isinstance(one, str | os.PathLike | System)]:
        problem = f"a {type(wrong[0]).__name__} is no scenario"
        raise InputError(Fault(problem, "Give an overlay's path, or a System", subject="option scenario"))
    if names and BASE in names:
        problem = "this name is kept for the system itself"
        raise InputError(Fault(problem, "Choose another", subject="option scenario", value=BASE))
    return dict(zip(names or scenario_names(given), given, strict=True))


def with_scenarios(
    base: Comparison, snapshots: Mapping[str, Snapshot], compare: Callable[[Snapshot], Comparison]
) -> Comparison:
    """A scenario with no feasible dispatch is a finding too, so the others stand."""
    scenarios, notes = {}, list[Note]()
    before = base.dispatches[base.recommended]
    for name in counting(snapshots, lambda name: f"Dispatching the scenario {name}") if snapshots else ():
        system = snapshots[name].system
        inputs = pd.DataFrame(differences(base.system, system), columns=Difference._fields, dtype=object)
        try:
            found = compare(snapshots[name]) if len(inputs) else base
        except InfeasibleError as error:
            scenarios[name] = Scenario(system, inputs, None, _changes(before, None), str(error))
            own = [warning("no_answer", f"there is no answer. {error}")]
        else:
            after = found.dispatches[found.recommended]
            scenarios[name] = Scenario(
                system, inputs, found, _changes(before, after), after.summary["status"]
            )
            own = [
                note
                for note in after.notes
                if Note.of(note).severity == "warning" and note not in before.notes
            ]
        if inputs.empty:
            text = (
                "no input of this hour differs from the base. A series or --demand may overrule its values."
            )
            own.append(warning("scenario_changes_nothing", text))
        notes += [Note.of(note).in_case(f"in scenario {name}") for note in own]
    return replace(base, scenarios=scenarios, notes=(*notes, *base.notes))


def _changes(before: Dispatch, after: Dispatch | None) -> pd.DataFrame:
    """A unit that one side lacks is off line there."""
    old = before.units.set_index("unit")
    new = old.iloc[:0] if after is None else after.units.set_index("unit")
    names = old.index.union(new.index, sort=False) if after else new.index
    columns = {"base_online": old["online"].reindex(names, fill_value=False)}
    columns["online"] = new["online"].reindex(names, fill_value=False)
    for name in COMPARED:
        blank = float("nan") if name.endswith("_price") else 0.0
        was, now = (table[name].reindex(names, fill_value=blank) for table in (old, new))
        columns |= {f"base_{name}": was, name: now, f"change_{name}": now - was}
    return pd.DataFrame(columns).reset_index(names="unit")
