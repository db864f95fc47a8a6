"""Both sides of each comparison with an outside result, as series over time."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import dynsr
from dynsr.model import Bus, Event, Governor, SheddingStage, System, Unit

FOLDERS = {"wecc240": "wecc240_gentrip", "four-bus": "psid_MultiGen"}
PSSE_TRIPS = {"wecc240": "1431-N", "four-bus": "102-SW"}
PSSE_TRIP_S = 1.0
GB_START = pd.Timestamp("2019-08-09 15:52:33")
GB_HORIZON_S = 120.0


def load_case(data: Path, case: str) -> System:
    """Without the typical shedding stages that an import adds: the outside runs have none."""
    files = {path.suffix.lower(): path for path in (data / "psse" / FOLDERS.get(case, case)).iterdir()}
    return dynsr.load(files[".raw"], dyr=files[".dyr"]).replace(ufls=())


def frequency(system: System, events: list[Event], horizon_s: float, losses: bool = True) -> pd.Series:
    table = dynsr.simulate(system, events=events, horizon_s=horizon_s, losses=losses).frequency
    return pd.Series(table.iloc[:, 1].to_numpy(), table.iloc[:, 0].to_numpy())


def with_measured_demand(system: System, unit: str, change_mw: pd.Series) -> pd.Series:
    """The trip, with the outside run's own change in load and losses in place of dynsr's estimate."""
    time_s, values_mw = change_mw.index.to_numpy(), change_mw.to_numpy()
    means_mw = (values_mw[1:] + values_mw[:-1]) / 2
    steps = zip(time_s, np.diff(means_mw, prepend=0.0), strict=False)
    events = [Event(unit=unit), *(Event(loss_mw=mw, time_s=max(at_s, 0.0)) for at_s, mw in steps if mw)]
    return frequency(system, events, time_s[-1], losses=False)


def as_in_psse(system: System) -> System:
    """PSS/E divides only mechanical power by speed, which is a damping of 1 on the machines' output."""
    machines_mw = system.column("p_mw") @ (system.inertia_mws > 0)
    return system.replace(load_damping=machines_mw / system.load_mw)


def psse_run(data: Path, case: str, system: System) -> tuple[pd.Series, pd.Series]:
    """The survivors' centre-of-inertia frequency, and the change in all units' electrical output in MW."""
    folder = data / "psse" / FOLDERS[case]
    if case == "wecc240":
        speed, power = (
            _by_unit(pd.read_csv(folder / f"psse_{name}.csv", index_col=0)) for name in ("SPD", "Pgen")
        )
    else:
        table = pd.read_csv(folder / "gen_trip_results.csv", header=None, index_col=0)
        speed, power = (
            table.iloc[:, first::5].iloc[:, : len(system.units)].set_axis(system.unit_names, axis=1)
            for first in (3, 1)
        )
    inertia = pd.Series(system.inertia_mws, system.unit_names).drop(PSSE_TRIPS[case])
    inertia = inertia[inertia > 0]
    frequency_hz = system.nominal_hz * (1 + speed[inertia.index] @ inertia / inertia.sum())
    change_mw = (power.drop(columns=PSSE_TRIPS[case]).sum(axis=1) - power.iloc[0].sum()) * system.base_mva
    return _from_the_trip(frequency_hz), _from_the_trip(change_mw)


def wecc240_output(data: Path, name: str) -> pd.DataFrame:
    return _by_unit(pd.read_csv(data / "psse" / FOLDERS["wecc240"] / f"psse_{name}.csv", index_col=0))


def wecc240_channel(data: Path, name: str) -> pd.DataFrame:
    """The change in "SPD" or "Pm" of each unit, per unit on its mva."""
    table = wecc240_output(data, name)
    return _from_the_trip(table - table.iloc[0])


def _by_unit(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: "-".join(re.search(r"(\d+)\[.*\](\w+)", name).groups()))


def _from_the_trip(series: pd.Series) -> pd.Series:
    """The instant of the trip is written twice, before and after."""
    series = series.set_axis(np.round(series.index - PSSE_TRIP_S, 3) + 0.0)
    return series[(series.index >= 0) & ~series.index.duplicated(keep="last")]


def gb_measured(data: Path) -> pd.Series:
    table = pd.read_csv(data / "events" / "gb_2019-08-09_1s.csv", parse_dates=["dtm"])
    series = pd.Series(table["f"].to_numpy(), (table["dtm"] - GB_START).dt.total_seconds().to_numpy())
    return series.loc[0:GB_HORIZON_S]


def gb_model(load_damping: float = 1.0, secondary: bool = True) -> pd.Series:
    """Reported totals in a shape that is assumed; docs/methods/validation.md says which is which."""
    held = {"primary": (1022.0, 10.0), "secondary": (1314.0 - 1022.0, 30.0)}
    units = [Unit("rest", "GB", "steam", 29_000.0, 0.0, mva=29_000.0, h_s=212_500 / 29_000, p_mw=29_000.0)]
    governors = [Governor("rest", "none")]
    for name, (mw, full_s) in list(held.items())[: 1 + secondary]:
        units.append(Unit(name, "GB", "steam", 2 * mw, 0.0, mva=mw, h_s=0.0, p_mw=mw, reserve_mw=mw))
        ramp = {"R": 0.5 / 50, "RATE": 1 / full_s, "VMAX": 2.0, "VMIN": 1.0}
        governors.append(Governor(name, "tgov1", ramp | dict.fromkeys(("T1", "T2", "T3", "Dt"), 0.0)))
    system = System(
        tuple(units),
        (Bus("GB", 29_000.0),),
        ufls=(SheddingStage("1", 48.8, 100 * 900 / 29_000, 0.2),),
        governors=tuple(governors),
        nominal_hz=50.0,
        load_damping=load_damping,
    )
    timed = ((150, 0.0), (737, 0.3), (244, 0.5), (390, 0.5), (210, 58.0), (187, 85.0))
    events = [*(Event(loss_mw=mw, time_s=at_s) for mw, at_s in timed), Event(loss_mw=200, below_hz=49.0)]
    return frequency(system, events, GB_HORIZON_S)
