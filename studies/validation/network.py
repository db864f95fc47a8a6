"""The network model beside ANDES' and PSS/E's runs. Prints the tables of docs/methods/validation.md."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import dynsr
from dynsr.dynamics.network.derivatives import Derivatives
from dynsr.dynamics.network.devices import DEVICES
from dynsr.model.topology import branch_labels
from dynsr.report.simulation.network import speeds_figure
from dynsr.simulation.network import NetworkPoint, NetworkSimulator
from dynsr.simulation.network_options import network_settings
from dynsr.simulation.simulate import own_point
from studies.places import DATA, require_data, save_figure
from studies.validation import traces as cases
from studies.validation.andes_trips import RUNS
from studies.validation.uniform import Panel, draw, drop_error_pct, largest_gap_mhz

LOADS = {"Z": "impedance", "IZ": "current", "PZ": "power"}
DRAWN = ("ieee14_2-1_IZ", "npcc140_135-1_IZ", "wecc179_111-1_IZ")
WATCHED = ("growing_swings", "step_not_settled")
ESST1A = "1 1 0.01 5 -5 14.1421356 20 14.1421356 20 200 0.1 6.3 2.1 6 0 0.5 0.01 0.01 0.01 2.8"
"""What the publisher of that run puts in place of the EXST1 in its dyr file."""

DER_A = (
    "1 0 1 1 0 0 .02 .02 -99 99 0 0 .02 .02 20 20 -.001 .001 99 -99 1.1 0 99 -99 .02 .1 10 1.2 "
    ".44 .49 1.2 1.15 .16 .16 .16 .16 .7 57 62 .2 .3 .02 2 .02 .3 1 -1"
)

PSSE_STEP_S, EXCITER_STEPS = 0.005, 5
THREE_BUS, FOUR_BUS = ("102-1", "101-102"), ("2-1", "1-4")
# Folder, dyr, output, and its columns after time: a signal, with a bus if it is not the machine's.
PSSE_RUNS = [
    *(
        (m, f"ThreeBus_{m}{v}", f"TEST_{m}{v}", "angle")
        for m, v in [
            ("GENROU", ""),
            ("GENROU", "_HIGH_SAT"),
            ("GENROU", "_NO_SAT"),
            ("GENROE", ""),
            ("GENROE", "_HIGH_SAT"),
            ("GENSAL", ""),
            ("GENSAE", ""),
        ]
    ),
    ("AC1A", "ThreeBus_ESAC1A", "TEST_ESAC1A", "angle V102"),
    ("AC1A", "ThreeBus_ESAC1A_SAT", "TEST_ESAC1A_SAT", "angle V102"),
    ("GAST", "ThreeBus_GAST", "GAST_TEST", "angle efd"),
    ("TGOV1", "ThreeBus_TGOV1", "TEST_TGOV1", "angle efd"),
    ("HYGOV", "ThreeBus_HYGOV", "HYGOV_RESULTS", "V102 angle"),
    ("SEXS", "ThreeBus_SEXS", "SEXS_RESULTS", "V102 - - - - efd"),
    ("SEXS", "ThreeBus_SEXS_noTE", "SEXS_RESULTS_NoTE", "V102 - - - - efd"),
    ("IEEEST", "ThreeBus_IEEEST", "IEEEST_SEXS_RESULTS_NOFILT", "efd V102"),
    ("IEEEST", "ThreeBus_IEEEST_with_filter", "IEEEST_SEXS_RESULTS_FILT", "efd V102"),
    ("LOAD", "ThreeBus_GENROU", "constantcurrent", "V102 - V103"),
    ("LOAD", "ThreeBus_GENROU", "constantpower", "V102 - V103"),
    ("EXST1", "TVC_System", "results_PSSe", "V1 V2 V3 V4 - efd"),
    ("EXAC1", "TVC_System", "results_PSSe", "V1 V2 V3 V4"),
    ("ESST1A", "TVC_System", "results_PSSe", "V2 V3 - efd"),
]


# The dyr file, and PSS/E's output.
RENEWABLE_RUNS = [
    ("DEFAULT_FLAG", "DEFAULT_FLAGS"),
    ("FREQ_FLAG", "FREQ_FLAG"),
    ("NOFREQFLAG_with_REF_FLAG", "NOFREQ_REF_FLAG"),
    ("NOFREQFLAG_with_REF_FLAG_Q_FLAG", "NOFREQ_REF_FLAG_Q_FLAG"),
]
STEPPED_REFERENCE_PU = 1.04691


def pairs(data: Path) -> Iterator[tuple[Path, Path]]:
    for folder in sorted((data / "psse").iterdir()):
        for raw in folder.glob("*.[rR][aA][wW]"):
            yield from ((raw, dyr) for dyr in sorted(folder.glob("*.dyr")))


@cache
def load_case(data: Path, case: str) -> dynsr.System:
    return dynsr.load(*next(pair for pair in pairs(data) if pair[0].parent.name == case))


def beside_andes(data: Path, path: Path) -> dict:
    """The file is CASE_UNIT_LOAD.csv; one with no LOAD has active load at constant power."""
    case, unit, *load = path.stem.split("_")
    theirs = pd.read_csv(path).rename(columns={"frequency_hz": "coi_hz"})
    system, time_s, load_model = load_case(data, case), theirs["time_s"], LOADS[load[0] if load else "PZ"]
    ours = dynsr.simulate(
        system, unit, horizon_s=time_s.iloc[-1], model="network", load_model=load_model, conventions="andes"
    )
    uniform = dynsr.simulate(system, unit, horizon_s=time_s.iloc[-1]).outages["nadir_hz"][0]

    def gap(kind: str, table: pd.DataFrame) -> float:
        names = [name for name in theirs if name.startswith(kind)]
        gaps = (
            np.interp(time_s, table["time_s"], table[name.split("_")[1]]) - theirs[name] for name in names
        )
        return max((found.abs().max() for found in gaps), default=np.nan)

    drop_hz = system.nominal_hz - theirs["coi_hz"].min()
    deepest_hz = system.nominal_hz - theirs.filter(like="speed").min().min()
    return {
        "case": case,
        "unit": unit,
        "load": load_model,
        "drop_hz": drop_hz,
        "network_pct": 100 * ((system.nominal_hz - ours.outages["nadir_hz"][0]) / drop_hz - 1),
        "uniform_pct": 100 * ((system.nominal_hz - uniform) / drop_hz - 1),
        "speeds_pct": 100 * gap("speed", ours.speeds) / deepest_hz,
        "voltages_pu": gap("voltage", ours.voltages),
    }


def psse_case(data: Path, folder: str, dyr: str, output: str) -> tuple[NetworkPoint, np.ndarray]:
    """The case, and PSS/E's output without the instant at which a line opens, 1 s."""
    place = data / "psse-models" / folder
    system = dynsr.load(next(place.glob("*.raw")), place / f"{dyr}.dyr")
    if folder == "ESST1A":
        values = dict(zip(DEVICES["esst1a"].parameters, map(float, ESST1A.split()), strict=True))
        swapped = (
            replace(d, model="esst1a", parameters=values) if d.model == "exst1" else d for d in system.devices
        )
        system = system.replace(devices=tuple(swapped))
    load = output.removeprefix("constant") if folder == "LOAD" else "impedance"
    theirs = pd.read_csv(place / f"{output}.csv", header=None).to_numpy()
    theirs = theirs[(abs(theirs[:, 0] - 1) > 1e-3) & (theirs[:, 0] >= 0) & (theirs[:, 0] < 20)]
    simulator = NetworkSimulator(system, 20.0)
    at = simulator.at(own_point(system), network_settings("network", load, load, None))
    return at, theirs


def field_on_psse_steps(data: Path, folder: str, horizon_s: float = 6.0) -> dict:
    """The largest gap in field voltage when dynsr's equations take the steps that PSS/E's output shows.

    Speed gains 3/4 and then 5/4 of a step after the switch: Adams and Bashforth's rule, from the mean of
    the slopes on both sides. The exciter is integrated apart, on the inputs at the start of the step.
    """
    at, theirs = psse_case(data, folder, "TVC_System", "results_PSSe")
    model, gaps = Derivatives(at.case), []
    place = [blocks.part.role for blocks in model.parts].index("exciter")
    exciter, own = model.parts[place], slice(*model.edges[place : place + 2])
    units = exciter.part.units

    def held(states: np.ndarray) -> tuple[np.ndarray, float]:
        rates, signals = np.zeros(len(states)), model.signals
        outputs = exciter.outputs(
            lambda name: signals[name][at.case.bus[units] if name == "voltage" else units], states, rates
        )
        return rates, outputs["efd"][0]

    model(0.0, model.start)
    model.signals["closed"][branch_labels(at.system.branches).index(FOUR_BUS[1])] = 0.0
    states = model.switched(model.start)
    rates, before, part_s = model(0.0, states) / 2, 0.0, PSSE_STEP_S / EXCITER_STEPS
    for field_pu in theirs[(theirs[:, 0] > 1) & (theirs[:, 0] < 1 + horizon_s), -1]:
        inner = states[own]
        for _ in range(EXCITER_STEPS):
            inner = inner + part_s * held(inner + part_s / 2 * held(inner)[0])[0]
        gaps.append(abs(held(inner)[1] - field_pu))
        states = states + PSSE_STEP_S * (1.5 * rates - 0.5 * before)
        states[own] = inner
        rates, before = model(0.0, states), rates
    return {"run": folder, "field_pu": max(gaps)}


def beside_psse(
    data: Path, folder: str, dyr: str, output: str, columns: str, integrator: str = "kernel"
) -> dict:
    """The largest gaps over the run."""
    at, theirs = psse_case(data, folder, dyr, output)
    system, simulator = at.system, at.simulator
    unit, branch = FOUR_BUS if dyr.startswith("TVC") else THREE_BUS
    found = at.run([[dynsr.Event(branch=branch, time_s=1.0)]], True, integrator)[0].details
    machine, gaps = at.machines.index(unit), {"run": f"{folder}/{output}"}
    for column, name in enumerate(columns.split(), 1):
        if name == "angle":
            # PSS/E's angles are in the frame of the infinite source.
            source = found["angle"][:, 1 - machine]
            key, ours = "angle_deg", np.degrees(found["angle"][:, machine] - source + source[0])
            ours += system.buses[0].angle_deg - np.degrees(at.case.flow.state.angle_rad[0])
        elif name == "efd":
            key, ours = "field_pu", found["efd"][:, machine]
        elif name != "-":
            key, ours = "voltage_pu", found["voltage"][:, system.bus_index[name[1:]]]
        else:
            continue
        shown = simulator.time_s < theirs[-1, 0]
        shown &= abs(simulator.time_s - 1) > 1e-3
        gap = abs(np.interp(simulator.time_s, theirs[:, 0], theirs[:, column]) - ours)[shown].max()
        gaps[key] = max(gaps.get(key, 0.0), gap)
    return gaps


def renewables_beside_psse(data: Path, dyr: str, output: str) -> dict:
    """A plant of REGCA1, REECB1 and REPCA1, whose line to bus 101 opens at 1 s."""
    place = data / "device-models" / "RENA"
    system = dynsr.load(place / "ThreeBusRenewable.raw", place / f"ThreeBus_REN_A_{dyr}.dyr")
    theirs = pd.read_csv(place / f"TEST_RENA_{output}.csv", skiprows=1, header=None).to_numpy()
    theirs = theirs[abs(theirs[:, 0] - 1) > 1e-3]
    simulator = NetworkSimulator(system, round(theirs[-1, 0]))
    at = simulator.at(own_point(system), network_settings("network", "impedance", "impedance", None))
    found = at.run([[dynsr.Event(branch="101-103", time_s=1.0)]], True)[0].details
    shown = abs(simulator.time_s - 1) > 1e-3

    def gap(ours: np.ndarray, column: int) -> float:
        return abs(np.interp(simulator.time_s, theirs[:, 0], theirs[:, column]) - ours)[shown].max()

    gaps = {"run": output, "voltage_pu": gap(found["voltage"][:, system.bus_index["103"]], -1)}
    return gaps | ({"power_pu": gap(found["torque"][:, -1], 1)} if theirs.shape[1] == 4 else {})


def der_beside_psse(data: Path) -> dict:
    """DER_A, whose line to bus 101 opens at 2 s. Its parameters are not published, so these are stand-ins."""
    place = data / "device-models" / "DERA"
    with TemporaryDirectory() as folder:
        (dyr := Path(folder, "der.dyr")).write_text(f"101 'GENCLS' 1 0 0 /\n102 'DERA1' 1 {DER_A} /\n")
        system = dynsr.load(place / "ThreeBusMulti.raw", dyr)
    opens = [dynsr.Event(branch="101-102", time_s=2.0)]
    ours = dynsr.simulate(system, events=opens, horizon_s=4, model="network", load_model="impedance").voltages
    ours = ours[abs(ours["time_s"] - 2) > 1e-3]
    theirs = pd.read_csv(place / "dera_freqflag0.csv", header=None)
    return {
        "run": "DER_A",
        "voltage_pu": abs(np.interp(ours["time_s"], theirs[0], theirs[1]) - ours["102"]).max(),
    }


def stabiliser_beside_psse(data: Path, horizon_s: float = 19.0) -> dict:
    """PSS2A after a step in the voltage reference. No event does that, so the equations are run here."""
    place = data / "device-models" / "PSS2A"
    system = dynsr.load(place / "OMIB_token_load.raw", place / "OMIB_PSS2A.dyr")
    case = (
        NetworkSimulator(system)
        .at(own_point(system), network_settings("network", "impedance", None, None))
        .case
    )
    model, gain = Derivatives(case), next(d.parameters["K"] for d in system.devices if d.model == "sexs")
    # An exciter's reference is the starting voltage, and the error that holds the starting field.
    case.start["voltage"][0] = STEPPED_REFERENCE_PU - case.start["efd"][0] / gain
    theirs = pd.read_csv(place / "results_PSSe.csv", header=None).to_numpy()
    theirs = theirs[(theirs[:, 0] > 1.001) & (theirs[:, 0] < 1 + horizon_s)][::10]
    states = solve_ivp(model, (1, 1 + horizon_s), model.start, t_eval=theirs[:, 0], rtol=1e-6, atol=1e-8).y
    ours = []
    for column in states.T:
        model(0.0, column)
        ours.append([model.signals[name][0] for name in ("torque", "voltage", "speed")])
    gaps = abs(np.array(ours) + np.array([0, 0, 1]) - theirs[:, 1:]).max(axis=0)
    return {"run": "PSS2A"} | dict(zip(("power_pu", "voltage_pu", "speed_pu"), gaps, strict=True))


def beside_psse_trip(data: Path, case: str) -> tuple[dict, Panel]:
    system, unit = cases.load_case(data, case), cases.PSSE_TRIPS[case]
    theirs = cases.psse_run(data, case, system)[0]
    lines = both_models(system, unit, theirs.index[-1], load_model="impedance")
    row = {"case": case, "unit": unit, "drop_hz": system.nominal_hz - theirs.min()}
    row |= {f"{name}_pct": drop_error_pct(line, theirs) for name, line in lines.items()}
    return row | {"gap_mhz": largest_gap_mhz(lines["network"], theirs)}, (
        f"{case}, {unit}: PSS/E",
        theirs,
        lines,
    )


def psse_swing_mw(data: Path) -> dict:
    """From PSS/E's output alone: what the rotors gain from 4 s after the trip on, and each form of it."""
    system = cases.load_case(data, "wecc240")
    speed, electrical, mechanical = (
        cases.wecc240_output(data, name).loc[5:] for name in ("SPD", "Pgen", "Pm")
    )
    names = speed.columns[mechanical.iloc[0] > 0]
    units, time_s = [system.unit_index[name] for name in names], speed.index.to_numpy()
    speed, span_s = 1 + speed[names].to_numpy(), time_s[-1] - time_s[0]
    electrical = electrical[names].to_numpy() * system.base_mva
    mechanical = mechanical[names].to_numpy() * system.column("mva")[units]
    forms = {
        "Pm / speed - Pe": mechanical / speed - electrical,
        "Pm - Pe": mechanical - electrical,
        "(Pm - Pe) / speed": (mechanical - electrical) / speed,
    }
    gained = 2 * system.inertia_mws[units] @ (speed[-1] - speed[0]) / span_s
    return {"gained": gained} | {
        form: np.trapezoid(mw.sum(axis=1), time_s) / span_s for form, mw in forms.items()
    }


def both_models(system: dynsr.System, unit: str, horizon_s: float, **options: str) -> dict[str, pd.Series]:
    results = {
        "network": dynsr.simulate(system, unit, horizon_s=horizon_s, model="network", **options),
        "uniform": dynsr.simulate(system, unit, horizon_s=horizon_s),
    }
    return {name: result.frequency.set_index("time_s")[unit] for name, result in results.items()}


def andes_panel(data: Path, name: str) -> Panel:
    case, unit, load = name.split("_")
    theirs = pd.read_csv(data / "andes-network" / f"{name}.csv", index_col="time_s")["coi_hz"]
    lines = both_models(load_case(data, case), unit, 20, load_model=LOADS[load], conventions="andes")
    return f"{case}, {unit}: ANDES", theirs, lines


def every_outage(name: str, system: dynsr.System, load_model: str, conventions: str) -> dict:
    """The uniform model's drop against the network's, where both hold and neither sheds load."""
    options = {"horizon_s": 20, "model": "network", "load_model": load_model, "conventions": conventions}
    quiet = dynsr.simulate(system, events=[], **options)
    result = dynsr.simulate(system, traces=False, **options)
    ours, uniform = result.outages, dynsr.simulate(system, horizon_s=20, traces=False).outages
    large = ours["loss_mw"] >= ours["loss_mw"].max() / 10
    both = large & (ours["shed_mw"] == 0) & (uniform["shed_mw"] == 0)
    drop_hz = system.nominal_hz - ours["nadir_hz"][both]
    apart_pct = 100 * ((system.nominal_hz - uniform["nadir_hz"][both]) / drop_hz - 1)
    counts = {code: sum(len(note.names) for note in result.notes if note.code == code) for code in WATCHED}
    return {
        "case": name,
        "load": load_model,
        "drift_hz": f"{(quiet.speeds.iloc[:, 1:] - system.nominal_hz).abs().max().max():.0e}",
        "outages": len(ours),
        "unstable": int((~ours["stable"]).sum()),
        "least_pct": apart_pct.min(),
        "most_pct": apart_pct.max(),
        "local_times": ((system.nominal_hz - ours["local_nadir_hz"][both]) / drop_hz).max(),
    } | counts


def show(title: str, rows: list[dict]) -> None:
    print(title, pd.DataFrame(rows).round(4).to_string(index=False), "", sep="\n", flush=True)


def main() -> None:
    require_data()
    show("Beside ANDES", [beside_andes(DATA, path) for path in sorted(DATA.glob("andes-*/*-*.csv"))])
    finished = [path for path in sorted(RUNS.glob("*.csv")) if pd.read_csv(path)["time_s"].iloc[-1] >= 20]
    show("Beside the runs of validation_andes", [beside_andes(DATA, path) for path in finished])
    show("Beside PSS/E's models", [beside_psse(DATA, *run) for run in PSSE_RUNS])
    renewables = [renewables_beside_psse(DATA, *run) for run in RENEWABLE_RUNS]
    show(
        "Beside PSS/E's plant and stabiliser",
        [*renewables, der_beside_psse(DATA), stabiliser_beside_psse(DATA)],
    )
    show("On PSS/E's steps", [field_on_psse_steps(DATA, folder) for folder in ("EXST1", "ESST1A")])
    show("PSS/E's swing equation on WECC 240, mean MW", [psse_swing_mw(DATA)])
    rows, panels = zip(*(beside_psse_trip(DATA, case) for case in cases.PSSE_TRIPS), strict=True)
    show("Beside PSS/E's trips", list(rows))
    drawn = [*(andes_panel(DATA, name) for name in DRAWN), panels[0]]
    draw("validation_network", "Both models beside ANDES and PSS/E", "ANDES or PSS/E", drawn)
    result = dynsr.simulate(load_case(DATA, "npcc140"), "21-1", horizon_s=20, model="network")
    save_figure("network_speeds", speeds_figure(result, result.speeds))
    systems = {name: dynsr.load(name) for name in ("island", "peru", "rts24")}
    systems |= {
        raw.parent.name + dyr.stem[-1] * ("DEGOV" in dyr.stem): dynsr.load(raw, dyr)
        for raw, dyr in pairs(DATA)
    }
    for load_model, conventions in (("power", "andes"), ("current", "psse")):
        chosen = [name for name in systems if load_model == "current" or name != "activsg2000"]
        show("Every outage", [every_outage(name, systems[name], load_model, conventions) for name in chosen])


if __name__ == "__main__":
    main()
