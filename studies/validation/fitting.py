"""How well `dynsr.fit` recovers planted values, and predicts trips and real events that it has not seen.

Names pick some parts: `python -m studies.validation.fitting planted network recorded august`.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import dynsr
from studies.places import DATA, require_data
from studies.validation import traces

LEAD_S, HORIZON_S = 20.0, 30.0
NOISES = {
    "50 a second, white": (0.02, 0.002, 0.0, 1.0),
    "10 a second, wandering for 2 s": (0.1, 0.001, 0.002, 2.0),
    "1 a second, wandering for 10 s": (1.0, 0.001, 0.002, 10.0),
}
"""The step in s, the white noise and the wander in Hz, and the wander's time in s."""
PLANTINGS, DRAWS = 5, 20
FACTORS = ["inertia", "load_damping", "delivery"]


def planted(system: dynsr.System, inertia: float, load_damping: float, delivery: float) -> dynsr.System:
    pairs = zip(system.units, system.inertia_mws, strict=True)
    units = tuple(replace(unit, h_s=inertia * mws / unit.base_mva) for unit, mws in pairs)
    return system.replace(units=units, load_damping=load_damping * system.load_damping, delivery=delivery)


def trace_of(system: dynsr.System, event: str, integrator: str = "reference") -> pd.Series:
    table = dynsr.simulate(system, events=[event], horizon_s=HORIZON_S + 5, integrator=integrator).frequency
    return pd.Series(table.iloc[:, 1].to_numpy(), table["time_s"])


def recorded(
    folder: Path, clean: dict[str, pd.Series], noise: tuple, rng: np.random.Generator
) -> pd.DataFrame:
    """Writes each trace with noise, and gives their table. Each onset is up to 5 s from its start."""
    step_s, white_hz, wander_hz, wander_s = noise
    time_s, kept = np.arange(0, 2 * LEAD_S + HORIZON_S, step_s), np.exp(-step_s / wander_s)
    rows = []
    for k, (event, trace) in enumerate(clean.items()):
        first, *shocks = rng.normal(0, wander_hz, len(time_s) + 1)
        wander = lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, zi=[kept * first])[0]
        hz = np.interp(time_s - LEAD_S - rng.uniform(-5, 5), trace.index, trace) + wander
        hz += rng.normal(0, white_hz, len(hz))
        np.savetxt(path := folder / f"{k}.csv", np.c_[time_s, hz], "%.5f", ",", header="t,f", comments="")
        rows.append({"recording": str(path), "start": LEAD_S, "event": event})
    return pd.DataFrame(rows)


def island() -> tuple[dynsr.System, list[str]]:
    return dynsr.load("island"), ["Steam", "Hydro", "3 MW", "6 MW"]


def recovery(folder: Path) -> pd.DataFrame:
    system, events = island()
    rng, rows = np.random.default_rng(30), []
    for _ in range(PLANTINGS):
        truth = rng.uniform([0.75, 0.5, 0.7], [1.25, 2.0, 1.1])
        clean = {event: trace_of(planted(system, *truth), event) for event in events}
        for name, noise in NOISES.items():
            for draw in range(DRAWS):
                chosen = clean if draw % 2 else dict([[*clean.items()][draw // 2 % len(clean)]])
                table = dynsr.fit(system, recorded(folder, chosen, noise, rng), method=None).table
                misses = 100 * abs(table["value"] / truth - 1)
                held = (table["low"] <= truth) & (truth <= table["high"])
                rows += [(name, len(chosen), *row) for row in zip(FACTORS, misses, 100 * held, strict=True)]
    found = pd.DataFrame(rows, columns=["noise", "events", "factor", "miss_pct", "held_pct"])
    print(f"The intervals hold the truth in {found['held_pct'].mean():.1f} % of {len(found)} cases.")
    return found.groupby(["noise", "events", "factor"], sort=False).agg(
        median_miss_pct=("miss_pct", "median"),
        largest_miss_pct=("miss_pct", "max"),
        held_pct=("held_pct", "mean"),
    )


def predicted(folder: Path, system: dynsr.System, theirs: dict[str, pd.Series]) -> dict:
    """Fitted on every other trip in order of size; the errors in the drops of the rest."""
    trips = sorted(theirs, key=lambda unit: -system.units[system.unit_index[unit]].p_mw)
    rows, horizon_s = [], min(trace.index[-1] for trace in theirs.values())
    for k, unit in enumerate(trips[::2]):
        theirs[unit].rename("f").to_csv(path := folder / f"{k}.csv", index_label="time_s")
        rows.append({"recording": str(path), "start": 0, "event": unit})
    fit = dynsr.fit(system, pd.DataFrame(rows), horizon_s=horizon_s, search_s=0, method=None)
    drops_hz = np.array([system.nominal_hz - theirs[unit].min() for unit in trips[1::2]])
    row = {"fitted_on": len(rows), "predicted": len(drops_hz)}
    for name, model in (("stated", system), ("fitted", fit.fitted)):
        nadirs_hz = dynsr.simulate(model, trips[1::2], horizon_s=horizon_s).outages["nadir_hz"]
        errors = 100 * ((system.nominal_hz - nadirs_hz) / drops_hz - 1)
        row |= {
            f"{name}_pct": f"{errors.min():+.1f} to {errors.max():+.1f}",
            f"{name}_mean": errors.abs().mean(),
        }
    return row | dict(zip(FACTORS, fit.table["value"], strict=True))


def network_trips(system: dynsr.System, **model: str) -> dict[str, pd.Series]:
    """The stable trips of at least a tenth of the largest, as in the comparison of the two models."""
    run = dynsr.simulate(system, horizon_s=20, model="network", **model)
    outages = run.outages[run.outages["outage"].isin(system.unit_names)]
    kept = outages[outages["stable"] & (outages["loss_mw"] >= outages["loss_mw"].max() / 10)]
    return {name: run.frequency.set_index("time_s")[name] for name in kept["outage"]}


def andes_trips(case: str, load: str) -> dict[str, pd.Series]:
    pattern = f"andes-trips/{case}_*.csv" if load == "P" else f"andes-network/{case}_*_{load}.csv"
    paths = sorted(DATA.glob(pattern))
    return {path.stem.split("_")[1]: pd.read_csv(path, index_col=0).iloc[:, 0] for path in paths}


def networks(folder: Path) -> pd.DataFrame:
    rows = {}
    for case in ("rts24", "peru", "ieee14", "hawaii40", "npcc140"):
        system = dynsr.load(case) if case in ("rts24", "peru") else traces.load_case(DATA, case)
        for load in ("P", "IZ"):
            if len(trips := andes_trips(case, load)) > 1:
                rows[case, "ANDES", load] = predicted(folder, system, trips)
        rows[case, "network", "P"] = predicted(
            folder, system, network_trips(system, load_model="power", conventions="andes")
        )
        rows[case, "network", "IZ"] = predicted(folder, system, network_trips(system))
    return pd.DataFrame(rows).T.infer_objects()


def product(name: str, **shape: float) -> dict:
    return {"product": name, **shape}


# Neither table says what was held, so each takes its operator's one published figure and a slow product.
GB = {"nominal_hz": 50, "hold": {"primary": 1022}}
GB_PRIMARY = product("primary", deadband_hz=0.015, full_hz=0.5, delay_s=2, ramp_s=8)
ERCOT = {"nominal_hz": 60, "hold": {"primary": 1150}}
ERCOT_PRIMARY = product("primary", deadband_hz=0.017, full_hz=0.6, lag_s=5)


def totals(loss_mw: pd.Series, inertia_gws: pd.Series, demand_mw: pd.Series, **more) -> pd.DataFrame:
    events = loss_mw.map("{:g} MW".format)
    return pd.DataFrame({"event": events, "inertia_mws": 1000 * inertia_gws, "demand_mw": demand_mw, **more})


def real_events(folder: Path) -> pd.DataFrame:
    wide, british, texan = (
        pd.read_csv(DATA / "events" / f"{name}.csv")
        for name in ("gb_traces_1s", "gb_events_2018_2025", "ercot_events_with_inertia")
    )
    paths = [str(folder / f"{time[:10]}.csv") for time in wide["t0_utc"]]
    for path, (_, row) in zip(paths, wide.iterrows(), strict=True):
        mhz = row.filter(like="mhz_").rename(lambda name: name.removeprefix("mhz_"))
        (50 + row["pre_offset_hz"] + mhz / 1000).rename("f").to_csv(path, index_label="time_s")
    columns = ["loss_mw", "inertia_gvas", "generation_mw"]
    cases = {
        "GB traces": (GB_PRIMARY, GB, totals(*map(wide.get, columns), recording=paths, start=0)),
        "GB table": (GB_PRIMARY, GB, totals(*map(british.get, columns), drop_hz=british["drop_hz"])),
        "ERCOT": (
            ERCOT_PRIMARY,
            ERCOT,
            totals(texan["loss_mw"], texan["inertia_gws"], texan["load_mw"], drop_hz=texan["drop_hz"]),
        ),
    }
    # A second try, made once delivery had ended at its bound: the MW stay as held, and the droop is fitted.
    stiffer = {"parameters": ["primary.full_hz"], "fixed": ["delivery"]}
    cases["ERCOT, droop"] = (ERCOT_PRIMARY, ERCOT | stiffer, cases["ERCOT"][2])
    rows = {}
    for name, (primary, settings, table) in cases.items():
        print(fit := dynsr.fit(pd.DataFrame([primary]), table, **settings), "\n")
        errors = {key[:-3]: 1000 * hz for key, hz in fit.summary.items() if key.endswith("_error_hz")}
        rows[name] = {"events": len(table), "mean_drop": 1000 * fit.events["drop_hz"].mean(), **errors}
    return pd.DataFrame(rows).T


AUGUST = [
    (284 * 1.03 + 259 * 0.74, GB_PRIMARY),
    (325 * 1.02 + 270 * 0.81 - 284 * 1.03 - 259 * 0.74, GB_PRIMARY | {"product": "secondary", "ramp_s": 28}),
    (227 * 0.94, product("batteries", deadband_hz=0.015, full_hz=0.5, delay_s=0.5, ramp_s=0.5)),
    (200, product("interconnectors", trigger_hz=49.6, delay_s=1)),
    (31 * 0.71, product("static", trigger_hz=49.7, delay_s=1)),
    (261 * 0.67, product("static_secondary", trigger_hz=49.7, delay_s=30)),
]
"""The MW reported as delivered. Their timing is assumed, at the slowest that each service allows."""
AUGUST_LOSSES = "150MW; 737MW@0.3; 244MW@0.5; 390MW@0.5; 210MW@58; 200MW below 49 Hz"
BEFORE_SHEDDING_S = 70.0


def august(folder: Path) -> pd.DataFrame:
    """A calibration: load damping is fitted to this event, up to just before the load was shed."""
    from dynsr.simulation.aggregate import aggregate_system
    from studies.validation.uniform import draw

    measured, held_mw = traces.gb_measured(DATA), {shape["product"]: mw for mw, shape in AUGUST}
    row = {"recording": str(DATA / "events" / "gb_2019-08-09_1s.csv"), "start": str(traces.GB_START)}
    table = pd.DataFrame([row | {"event": AUGUST_LOSSES, "inertia_mws": 212_500, "demand_mw": 29_000}])
    products = pd.DataFrame([shape for _, shape in AUGUST])
    settings = {"fixed": ["inertia", "delivery"], "horizon_s": BEFORE_SHEDDING_S}
    print(fit := dynsr.fit(products, table, nominal_hz=50, hold=held_mw, **settings), "\n")
    start = {"nominal_hz": 50, "initial_hz": fit.events["initial_hz"][0]}
    system = aggregate_system(fit.system.products, held_mw, 212_500, 29_000, **start)
    system = system.replace(ufls=(dynsr.SheddingStage("1", 48.8, 100 * 900 / 29_000, 0.2),))
    events = dynsr.parse_events([*AUGUST_LOSSES.split(";"), "187MW@85"], system)
    lines = {
        f"delivered, load damping {damping:.2f}{fitted}": traces.frequency(
            system.replace(load_damping=damping), events, traces.GB_HORIZON_S
        )
        for damping, fitted in ((fit.fitted.load_damping, " (fitted)"), (1.0, ""))
    }
    draw(
        "validation_gb_fitted",
        "Great Britain, 9 August 2019: a calibration",
        "measured",
        [("", measured, lines)],
    )
    return pd.DataFrame(
        {
            "trace": name,
            "at_5_s_hz": np.interp(5, line.index, line),
            "lowest_in_50_s_hz": line.loc[:50].min(),
            "at_55_s_hz": np.interp(55, line.index, line),
            "below_48.8_hz_at_s": line.index[line < 48.8].min(),
        }
        for name, line in {"measured": measured, **lines}.items()
    )


PARTS = {"planted": recovery, "network": networks, "recorded": real_events, "august": august}


def main(names: list[str]) -> None:
    for name in names or PARTS:
        if name != "planted":
            require_data()
        with tempfile.TemporaryDirectory() as folder:
            print(PARTS[name](Path(folder)).round(2).to_string(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
