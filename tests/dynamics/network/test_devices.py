"""Each device model: against the reference integrator, and against its own diagram."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dynsr
from dynsr import Event, Unit
from dynsr.dynamics.governors import MODELS
from dynsr.dynamics.network import reference, switches
from dynsr.dynamics.network.continuous import ContinuousPart
from dynsr.dynamics.network.devices import DEVICES, excitation
from dynsr.dynamics.network.devices.saturation import Arrays, excess
from dynsr.simulation.network import NetworkSimulator
from dynsr.simulation.simulate import own_point
from tests.dynamics.network.grids import SAMPLES, device, machine, triangle
from tests.systems import governor

TURBINES = [name for name in MODELS if name not in ("inverter", "repca", "regfm")]
EXCITERS = [name for name, model in DEVICES.items() if model.role == "exciter"]


def at_own_point(system, horizon_s=1.0):
    return NetworkSimulator(system, horizon_s).at(own_point(system))


def every_model(turbines=("tgov1",)):
    """A small unit for each exciter, with the machines, stabilisers and governors dealt out among them."""
    rotors, stabilisers = ("genrou", "genroe", "gensal", "gensae"), ("ieeest", "st2cut", "pss2a", "stab2a")
    units, devices, governors = [machine("C", "2", 5, 10)], [device("C", "gencls")], []
    for k, name in enumerate(EXCITERS):
        units.append(machine(name, "23"[k % 2], 6, 10, q_min_mvar=1, q_max_mvar=1))
        devices += [device(name, model) for model in (name, rotors[k % 4], stabilisers[k // 2 % 4])]
        governors.append(governor(name, turbines[k % len(turbines)]))
    for name, models, control, h_s in (
        ("solar", ("regca", "reecb", "repcq"), "repca", 0),
        ("wind", ("regca", "reeca"), "inverter", 3),
        ("droop", ("regfma",), "regfm", 0.75),
        ("virtual", ("regfmb",), "regfm", 2),
    ):
        units.append(
            Unit(name, "3", "battery", 10, 0, mva=10, h_s=h_s, p_mw=4, q_mvar=1, q_min_mvar=1, q_max_mvar=1)
        )
        devices += [device(name, model) for model in models]
        governors.append(governor(name, control))
    return triangle(*units, devices=devices, governors=governors)


def test_every_model_has_sound_sample_values():
    assert set(SAMPLES) == set(DEVICES)
    assert not [name for name in SAMPLES if DEVICES[name].faults(device("A", name).parameters)]


def test_every_model_starts_in_equilibrium():
    at = at_own_point(every_model(TURBINES), 5.0)
    assert {part.name for part in at.case.parts} >= {*DEVICES, *MODELS}
    (outcome,) = at.run([[]], details=True)
    assert not at.case.beyond
    assert {
        name: np.ptp(trace, axis=0).max() < 1e-8 for name, trace in outcome.details.items() if name != "angle"
    } == dict.fromkeys(set(outcome.details) - {"angle"}, True)


def test_the_kernel_follows_the_reference_on_every_model():
    at, run = at_own_point(every_model(), 0.32), [[Event("S"), Event(branch="2-3", time_s=0.11)]]
    (ours,), (theirs,) = at.run(run, True), at.run(run, True, "reference")
    assert np.ptp(theirs.details["efd"], axis=0).max() > 1
    for outcome in (ours, theirs):
        outcome.details["efd"][:, at.machines.index("S")] = 0.0
    gaps = {name: abs(ours.details[name] - trace).max() for name, trace in theirs.details.items()}
    assert (
        gaps["speed"] < 0.02 * -theirs.lowest_speed.min()
        and gaps["voltage"] < 5e-4
        and gaps["order"] < 5e-3
        and gaps["efd"] < 0.05
    )
    assert ours.rocof_per_s == pytest.approx(theirs.rocof_per_s, rel=0.02)


def response(model, signal, output, s, **changes):
    """The small-signal gain from one signal to an output at the complex frequency s, with the others held."""
    case = at_own_point(triangle(devices=[device("B", "genrou"), device("B", model, **changes)])).case
    part = next(part for part in case.parts if part.name == model and 1 in part.units)
    blocks = ContinuousPart(case, part._replace(units=part.units[part.units == 1], p=_of_unit(part)))

    def moved(nudge):
        rates = np.zeros(len(blocks.start))
        found = blocks.outputs(
            lambda name: case.start[name][[1]] + nudge[-1] * (name == signal),
            blocks.start + nudge[:-1],
            rates,
        )
        return np.append(rates, found[output])

    slopes = np.array(
        [(moved(nudge) - moved(-nudge)) / 2e-6 for nudge in 1e-6 * np.eye(len(blocks.start) + 1)]
    ).T
    states = np.linalg.solve(s * np.eye(len(blocks.start)) - slopes[:-1, :-1], slopes[:-1, -1])
    return slopes[-1, :-1] @ states + slopes[-1, -1], case


def _of_unit(part):
    return type(part.p)(
        **{k: v[part.units == 1] if isinstance(v, np.ndarray) else v for k, v in vars(part.p).items()}
    )


S = 2j


def lag(time_s, lead_s=0.0):
    return (1 + lead_s * S) / (1 + time_s * S)


def closed(forward, back):
    return forward / (1 + forward * back)


LINEAR = {"E1": 0, "SE1": 0}
UNLOADED = LINEAR | {"KC": 0}
DC = closed(50 * lag(2, 1) * lag(0.05) / (1 + 0.5 * S), 0.06 * S * lag(1))
AC = closed(300 * lag(1, 0.5) * lag(0.03) / (1 + 0.8 * S), 0.03 * S * lag(1))
BARE_PI = {"KP": 0, "KI": 0, "VR1": 5, "VRMAX": 5, "KF": 0, "TE": 0}
BRIDGE = {"KP": 9, "VBMAX": 6}


@pytest.mark.parametrize(
    ("model", "changes", "expected"),
    [
        ("sexs", {}, 80 * lag(5, 1) * lag(0.05)),
        ("scrx", {"CSWITCH": 1}, 80 * lag(5, 1) * lag(0.05)),
        ("ieeet1", LINEAR | {"KE": 1}, closed(50 * lag(0.05) / (1 + 0.5 * S), 0.06 * S * lag(1))),
        ("ieeet2", LINEAR, closed(200 * lag(0.04), 0.07 * S * lag(2) * lag(0.44)) / (1 + 0.44 * S)),
        *(
            ("expic1", BARE_PI | {"TA2": first, "TA4": second}, 2 * (1 + 3 * S) / S * lag(2, 0.1))
            for first, second in ((2, 0), (0, 2))
        ),
        *((name, LINEAR, DC) for name in ("ieeex1", "exdc2", "esdc1a", "esdc2a")),
        ("exst1", {}, closed(200 * lag(8, 1) * lag(0.03), 0.01 * S * lag(1))),
        ("exst1", {"TA": 0}, closed(200 * lag(8, 1), 0.01 * S * lag(1))),
        ("esst1a", {"VOS": 1}, closed(200 * lag(8, 1) * lag(0.3, 0.5) * lag(0.03), 0.01 * S * lag(1))),
        ("esst3a", BRIDGE, 100 * lag(6, 1) * lag(0.02) * closed(8 * lag(0.4) * 6, 1)),
        ("esst4b", BRIDGE, (15 + 4 / S) * lag(0.02) * closed((1 + 3 / S) * 6, 0.2)),
        ("exac1", UNLOADED, AC),
        ("esac1a", UNLOADED, AC),
        ("exac2", UNLOADED, closed(400 * lag(0.02) * closed(4 / (1 + 0.6 * S), 0.5), 0.03 * S * lag(1))),
        ("esac6a", UNLOADED | {"VFELIM": 19}, 500 * lag(5, 0.2) * lag(9, 3) / (1 + S)),
        (
            "expic1",
            LINEAR | {"KP": 0, "KI": 0, "VR1": 5, "VRMAX": 5},
            closed(2 * (1 + 3 * S) / S * lag(0.02) * lag(0.2, 0.1), 0.05 * S * lag(1) * lag(0.05))
            / (1 + 0.2 * S),
        ),
    ],
)
def test_an_exciter_has_the_transfer_function_of_its_diagram(model, changes, expected):
    assert response(model, "stabiliser", "efd", S, **changes)[0] == pytest.approx(expected, rel=1e-4)


NOTCH = (1 + 0.01 * S + 0.001 * S**2) / (1 + 0.06 * S + 0.002 * S**2) * lag(0.02)
WASHOUT, RAMP = 10 * S * lag(10), lag(0.1, 0.5) * lag(0.1) ** 4


@pytest.mark.parametrize(
    ("model", "signal", "changes", "expected"),
    [
        ("ieeest", "speed", {}, NOTCH * lag(0.04, 0.2) ** 2 * 8 * 5 * S * lag(5)),
        (
            "ieeest",
            "speed",
            {"A1": 0.02, "A2": 0, "A3": 0.06, "A4": 0.002},
            NOTCH * lag(0.04, 0.2) ** 2 * 40 * S * lag(5),
        ),
        ("st2cut", "frequency", {}, 5 * lag(0.02) * 5 * S * lag(5) * lag(0.05, 0.2) ** 2),
        ("pss2a", "speed", {}, WASHOUT**2 * RAMP * 10 * lag(0.03, 0.15) ** 2),
        ("pss2a", "voltage", {"ICS2": 5}, WASHOUT * 1.25 * lag(10) * (RAMP - 1) * 10 * lag(0.03, 0.15) ** 2),
    ],
)
def test_a_stabiliser_has_the_transfer_function_of_its_diagram(model, signal, changes, expected):
    assert response(model, signal, "stabiliser", S, **changes)[0] == pytest.approx(expected, rel=1e-4)


def test_stab2a_has_the_transfer_function_of_its_diagram():
    found, case = response("stab2a", "iq", "stabiliser", S)
    expected = -((1.1 * 2 * S * lag(2)) ** 3) * (0.3 * lag(1.5) + 0.55) * (0.9 * lag(0.02)) ** 2
    assert found / case.start["vq"][1] == pytest.approx(expected, rel=1e-4)


def held_output(system, model, output, signal, change, for_s):
    """One unit's output, after one of its inputs has been changed for a time, and once it is back."""
    case = at_own_point(system).case
    part = next(part for part in case.parts if part.name == model)
    blocks = ContinuousPart(case, part)

    def run(states, moved):
        rates = np.zeros(len(states))
        found = blocks.outputs(
            lambda name: case.start[name][part.units] + moved * (name == signal), states, rates
        )
        return rates, found[output][0]

    states = solve_ivp(lambda _, x: run(x, change)[0], (0, for_s), blocks.start, rtol=1e-6).y[:, -1]
    after = solve_ivp(lambda _, x: run(x, 0.0)[0], (0, 1), states, rtol=1e-6).y[:, -1]
    return run(states, change)[1], run(after, 0.0)[1], case


@pytest.mark.parametrize("lead_s", [0.0, 0.5])
def test_esac6as_amplifier_does_not_wind_up(lead_s):
    plain = UNLOADED | {"TA": 0, "TK": 0, "TC": lead_s, "TB": 2, "KD": 0, "KH": 0, "VAMAX": 4, "TE": 0.1}
    system = triangle(devices=[device("B", "genrou"), device("B", "esac6a", **plain)])
    held, after, case = held_output(system, "esac6a", "efd", "stabiliser", 0.1, 8.0)
    # The state leaves 4 with the lag of 2 s, and the exciter follows with its 0.1 s.
    start = case.start["efd"][1]
    expected = start + (4 - start) * (1 - lead_s / 2) * np.exp(-1 / 2) / (1 - 0.1 / 2)
    assert (held, after) == pytest.approx((4, expected), abs=2e-3)


@pytest.mark.parametrize("control", ["reeca", "reecb"])
@pytest.mark.parametrize(("kind", "draws"), [("wind", False), ("battery", True)])
def test_only_a_store_draws_active_current(control, kind, draws):
    unit = Unit("I", "3", kind, 20, 0, mva=20, p_mw=4, q_mvar=0)
    system = triangle(unit, devices=[device("I", "regca"), device("I", control)])
    held, _, case = held_output(system, control, "active_order", "order", -0.5, 1.0)
    assert held == pytest.approx(-0.3 * draws / case.start["voltage"][3], abs=1e-4)


def test_saturation_passes_through_its_two_points():
    points = [np.array([value]) for value in (4.2, 0.1, 3.1, 0.03)]
    assert excess(Arrays, np.array([0.5, 3.1, 4.2]), *points) == pytest.approx([0, 3.1 * 0.03, 4.2 * 0.1])


def test_the_rectifier_has_its_three_modes():
    found = excitation.rectified(Arrays, 2.0, 2 * np.array([0.2, 0.6, 0.9, 1.2])) / 2
    assert found == pytest.approx([1 - 0.577 * 0.2, (0.75 - 0.36) ** 0.5, 0.1732, 0])


@pytest.mark.parametrize(
    ("models", "most"), [(("regca", "reecb"), {"Imax": 0.6}), (("regfma",), {"Imax": 0.6})]
)
def test_an_inverter_keeps_within_its_current(models, most):
    battery = Unit("I", "3", "battery", 20, 0, mva=20, p_mw=11, q_mvar=0, q_min_mvar=0, q_max_mvar=0)
    devices = [*(device("I", model) for model in models[:-1]), device("I", models[-1], **most)]
    control = governor("I", "inverter" if models[1:] else "regfm")
    system = triangle(battery, devices=devices, governors=[control])
    at = at_own_point(system, 1.0)
    run = reference._Run(at.case, [switches.of_event(at.case, Event("S"))], 0, at.simulator.time_s)
    run.verdict()
    assert np.hypot(run.model.signals["id"][3], run.model.signals["iq"][3]) == pytest.approx(0.6, abs=2e-3)
    assert at.run([[Event("S")]])[0].final == pytest.approx(run.model.centre, rel=2e-3)


def test_a_start_outside_a_limit_is_named_and_stays_flat():
    system = triangle(devices=[device("B", "genrou"), device("B", "sexs", EMAX=1.0)])
    result = dynsr.simulate(system, events=[], model="network", horizon_s=2)
    (note,) = [note for note in result.notes if note.code == "start_outside_limits"]
    assert (note.severity, note.names) == ("warning", ("B",))
    assert np.ptp(result.voltages.iloc[:, 1:], axis=0).max() < 1e-9


def test_parameters_that_leave_no_equilibrium_are_refused_and_not_called_a_collapse():
    system = triangle(devices=[device("B", "genrou"), device("B", "sexs", K=1e-320)])
    with pytest.raises(dynsr.InputError, match=r"unit B.*sexs has no equilibrium"):
        dynsr.simulate(system, model="network", horizon_s=1)
