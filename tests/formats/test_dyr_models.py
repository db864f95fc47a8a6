"""dyr records that act on frequency, against closed forms and twins that say the same in a plainer way."""

import contextlib
import random

import numpy as np
import pytest

import dynsr
from dynsr.dynamics import runner
from dynsr.dynamics.fleet import Fleet
from dynsr.formats.dyr import Load, apply_dyr
from dynsr.formats.grids.own_limits import with_outputs_in_reach
from dynsr.formats.loading import checked
from dynsr.model import Bus, InputError, System, Unit, UnitRelay

CASE = System(
    units=(
        Unit("1-1", "1", "steam", 800, 20, mva=800, p_mw=400),
        Unit("1-2", "1", "steam", 100, 20, mva=100, p_mw=60),
        Unit("1-X", "1", "steam", 200, 20, mva=200, p_mw=40, q_mvar=60),
    ),
    buses=(Bus("1", 500.0, region="1"),),
)
REST = "1 'GENCLS' 1 5 0 /\n1 'TGOV1' 1 .05 .3 1 0 2 5 0 /\n1 'GENCLS' 2 3 0 /\n"
MACHINE = "1 'GENCLS' X 4 0 /\n"
STEP_S = 0.02
TURBINE = "0.3 0.3 0 7 0.4 0 0.5 0.3 0 0 0 0"
GOVERNORS = {
    "TGOV1": ".04 .3 .9 0 2 6 0",
    "GAST": ".04 .4 .1 3 .9 2 1 0 0",
    "HYGOV": ".04 .3 4 .05 .4 .2 .9 0 1 1.1 0 .08",
    "IEESGO": ".1 0 .2 .2 6 .4 25 .7 .4 .9 0",
    "IEEEG1": f"25 .2 0 .2 .3 -1 .9 0 {TURBINE}",
    "IEEEG3": ".2 .04 .15 -.15 .9 0 .04 .3 4 1 .5 1 1.5 1",
    "DEGOV1": "0 .2 .1 .5 15 1 .1 .2 0 .9 0 .04 .05",
    "GGOV1": "1 0 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 .9 0 "
    ".1 -.1 0 .01 10 .1 0 0 4 5 99 -99",
}
CONVERTER = "1 'REGCA1' X 1 .02 {rrpwr} .9 .4 1.22 1.2 .8 .4 -1.3 .02 .7 99 -99 .7 /\n"
PLANT = (
    "1 'REPCA1' X 0 0 0 '0' 0 0 1 .02 18 5 0 .05 0 0 0 0 .1 -.1 0 0 .4 -.4 "
    "1 1 .25 0 0 99 -99 1 0 .1 20 20 /\n"
)
VOLTAGE = "-99 99 .02 0 0 1 1.1 -1.1 0"
LOOPS = ".05 .44 -.44 1.05 .9 0 .01 10 60"
ORDER = "{up} -99 {pmax} 0 {imax} .02"
CONTROLS = {
    "REECA1": f"0 0 0 0 0 {{pq}} {VOLTAGE} 0 0 0 {LOOPS} 0 .02 {ORDER} {'0 ' * 8} {{table}}",
    "REECB1": f"0 0 0 0 {{pq}} {VOLTAGE} {LOOPS} .02 {ORDER}",
    "REECC1": f"0 0 0 0 {{pq}} {VOLTAGE} {LOOPS} .02 {ORDER} {'0 ' * 8} {{table}} {{charge}}",
    "REECD1": f"0 0 0 0 {{pq}} 0 {VOLTAGE} 0 0 0 {LOOPS} 0 .02 {ORDER} {'0 ' * 20} {{table}} {'0 ' * 20}",
}
DER = (
    "1 'DERA1' X 1 {responds} 1 1 0 {trips} .02 .02 -99 99 0 0 .02 .02 30 10 -.001 .002 99 -99 .5 0 "
    "99 -99 .02 .1 10 1.2 .44 .49 1.2 1.15 .16 .16 .16 .16 .7 59.7 60.4 .2 .3 .02 2 .02 .3 1 -1 /\n"
)
DROOP_FORMING = "1 'REGFMA1' X 0 1 .04 .01 .01 2 1.15 0 {pmax} 0 .44 -.44 .02 .05 .01 .1 3 20 0 5.86 /\n"
VIRTUAL_MACHINE = (
    "1 'USRMDL' X 'REGFMB1U' 101 1 6 25 14 17 0 0 1 1 {droops} 1 "
    ".05 0 5 .04 .1 -.1 .3 3 .1 -.1 .02 3 10 50 50 1 .9 2 2 .02 .02 .02 .02 1 .05 /\n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("dyr") / "case.dyr"

    def apply(text, case=CASE, **options):
        path.write_text(REST + text)
        return checked(apply_dyr(case, path, **options).system)

    return apply


def codes(system, severity="warning"):
    return {note.code for note in system.notes if note.severity == severity}


def response_mw(system, speed_pu, seconds=200):
    """Of unit 1-X, to a step in speed."""
    speed = np.minimum(np.arange(round(seconds / STEP_S) + 1), 1) * speed_pu
    p_mw = system.column("p_mw")[None]
    return runner.play(Fleet(system), speed, STEP_S, p_mw, np.full_like(p_mw, np.inf))[0, 2]


def governor(model, changes=None):
    values = GOVERNORS[model].split()
    for place, value in (changes or {}).items():
        values[place] = str(value)
    return f"{MACHINE}1 '{model}' X {'0 0 ' * (model == 'IEEEG1')}{' '.join(values)} /\n"


def plant(control="REECB1", rrpwr=10, **changes):
    values = {
        "pq": 1,
        "up": 99,
        "pmax": 1,
        "imax": 1.2,
        "table": "0 " * 8,
        "charge": "999 .5 .8 .2",
    } | changes
    return f"{CONVERTER.format(rrpwr=rrpwr)}1 '{control}' X {CONTROLS[control].format(**values)} /\n{PLANT}"


@pytest.mark.parametrize(
    ("model", "lead", "lag"),
    [
        ("TGOV1", 4, 5),
        ("IEEEG1", 2, 1),
        ("IEESGO", 1, 2),
        ("DEGOV1", 3, 1),
        ("DEGOV1", 5, 6),
        ("GGOV1", 16, 15),
        ("GGOV1", 31, 32),
        ("GGOV1", 8, 9),
    ],
)
def test_a_lead_with_no_lag_is_bypassed(read, model, lead, lag):
    system, twin = (read(governor(model, {lead: lead_s, lag: 0})) for lead_s in (1.5, 0))
    assert response_mw(system, -0.03, 20) == pytest.approx(response_mw(twin, -0.03, 20), abs=1e-9)
    assert "dyr_lead_bypassed" in codes(system, "assumption") - codes(twin, "assumption")


@pytest.mark.parametrize(("model", "droop", "most_mw"), [("HYGOV", 0, 1.1 * 0.82 * 200), ("IEEEG3", 6, 180)])
def test_no_droop_is_isochronous(read, model, droop, most_mw):
    system = read(governor(model, {droop: 0}))
    assert response_mw(system, -0.01)[-1] == pytest.approx(most_mw - 40) and not codes(system)


def test_a_gate_with_no_velocity_stays(read):
    system = read(governor("HYGOV", {5: 0}))
    assert abs(response_mw(system, -0.01)).max() < 1e-9 and codes(system) == {"dyr_gate_held"}


@pytest.mark.parametrize(
    ("model", "slip"),
    [("IEEEG1", {5: 1}), ("IEEEG1", {4: -1, 5: 0.3}), ("TGOV1", {2: 0, 3: 0.9}), ("GGOV1", {24: 0.1})],
)
def test_swapped_limits_and_wrong_signs_are_put_right(read, model, slip):
    system = read(governor(model, slip))
    assert system.governors == read(governor(model)).governors and codes(system) == {"dyr_limits_reordered"}


@pytest.mark.parametrize("model", GOVERNORS)
@pytest.mark.parametrize("as_user_model", [False, True])
def test_a_deadband_variant_has_a_band_for_each_side_and_its_own_rating(read, model, as_user_model):
    values = (
        GOVERNORS[model].replace(".1 0 0 4 5", ".1 150 0 4 5") + " .001 -.002" + " 150" * (model != "GGOV1")
    )
    name = "IEEEG1SDU" if model == "IEEEG1" else f"{model}DU"
    head = f"'USRMDL' X '{name}' 5 0 0 0 0 0" if as_user_model else f"'{model}D' X"
    system = read(f"{MACHINE}1 {head} {values} /")
    gain_mw = 150 * 25 * (1.1 if model == "HYGOV" else 1)
    # A diesel's power is its torque times its speed.
    for speed, beyond in ((-0.0019, 0), (0.0009, 0), (-0.004, 0.002), (0.003, -0.002)):
        expected_mw = (40 + gain_mw * beyond) * (1 + speed * (model == "DEGOV1")) - 40
        assert response_mw(system, speed, 500)[-1] == pytest.approx(expected_mw, abs=1e-3)
    assert Fleet(system).ceiling_mw[2] == pytest.approx(150 * (1.1 * 0.82 if model == "HYGOV" else 0.9))
    assert not codes(system)


def test_degov_is_degov1_without_droop(read):
    system = read(MACHINE + "1 'DEGOV' X .2 .1 .5 15 1 .1 .2 0 .9 0 /")
    assert system.governors == read(governor("DEGOV1", {11: 0, 12: 0})).governors


@pytest.mark.parametrize("model", ["'GENQEC' X", "'USRMDL' X 'GENQEJU' 1 1 1 16 6 1"])
def test_genqec_has_a_flag_before_its_values(read, model):
    unit = read(f"1 {model} 1 8 .03 .4 .05 2.5 .7 1.8 1.7 .3 .55 .25 .25 .2 .1 .4 .1 /").units[2]
    assert (unit.h_s, unit.damping) == (2.5, 0.7)


@pytest.mark.parametrize("control", CONTROLS)
def test_the_electrical_control_limits_the_plants_response(read, control):
    for changes, most_pu in [
        ({}, 1),
        ({"pmax": 0.2}, 0.2),
        ({"pmax": 0.45}, 0.45),
        ({"imax": 0.5}, 0.5),
        # With priority to 0.3 pu of reactive current.
        ({"imax": 0.5, "pq": 0}, 0.4),
        ({"table": "0.5 0.2 1.5 0.4 0 0 0 0"}, 1 if control == "REECB1" else 0.3),
    ]:
        system = read(plant(control, **changes))
        assert response_mw(system, -0.06, 30)[-1] == pytest.approx(200 * most_pu - 40, abs=1e-6)
        assert not codes(system)
    for slow in (plant(control, up=0.003), plant(control, rrpwr=0.003)):
        assert response_mw(read(slow), -0.06, 30)[-1] == pytest.approx(0.003 * 200 * 30, rel=2e-3)


def test_an_unknown_electrical_control_is_warned_of_where_the_plant_responds(read):
    assert codes(read(plant().replace("REECB1", "REECZ1"))) == {"dyr_converter_limits_unused"}


def test_reecc_gives_no_more_than_its_charge(read):
    system = read(plant("REECC1", charge="100 .5 .8 .2"), CASE.replace_unit("1-X", p_mw=0))
    unit = system.units[2]
    assert (unit.type, unit.energy_mwh) == ("battery", pytest.approx(0.6 * 100 * 200 / 3600))
    assert response_mw(system, -0.06).sum() * STEP_S == pytest.approx(0.3 * 100 * 200, rel=1e-3)


def test_der_a_has_a_droop_and_a_deadband_for_each_side(read):
    system = read(DER.format(responds=1, trips=0))
    settled_mw = [response_mw(system, speed, 20)[-1] for speed in (-0.005, 0.005, -0.06)]
    assert settled_mw == pytest.approx([200 * 10 * 0.003, -200 * 30 * 0.004, 100 - 40], abs=1e-3)
    assert not Fleet(read(DER.format(responds=0, trips=0))).responds[2]


@pytest.mark.parametrize(
    ("record", "gain_mw", "h_s"),
    [
        (DROOP_FORMING.format(pmax=1), 200 / 0.02, 0.04 / (2 * 0.02)),
        (DROOP_FORMING.format(pmax=1).replace("X 0 1", "X 0"), 200 / 0.02, 1),
        (VIRTUAL_MACHINE.format(droops=1), 200 * (25 + 10), 3),
        (VIRTUAL_MACHINE.format(droops=0), 200 * 10, 3),
    ],
)
def test_a_grid_forming_inverter_gives_droop_and_inertia(read, record, gain_mw, h_s):
    outage = dynsr.simulate(read(record), "1-2", horizon_s=60).outages.iloc[0]
    assert outage["final_hz"] == pytest.approx(60 * (1 - 60 / (16_000 + gain_mw)), abs=1e-3)
    assert outage["rocof_hz_s"] == pytest.approx(-60 * 60 / (2 * (4000 + 200 * h_s)))


def test_a_grid_forming_inverter_stops_at_its_limit(read):
    outage = dynsr.simulate(read(DROOP_FORMING.format(pmax=0.25)), "1-2", horizon_s=60).outages.iloc[0]
    assert outage["final_hz"] == pytest.approx(60 * (1 - 50 / 16_000), abs=1e-3)


def test_lds3_has_five_stages_with_a_breaker_time_each(read):
    stages = " ".join(f"{59.5 - k / 10} {k / 10} {k / 100} {k / 20}" for k in range(1, 6))
    for head in ("1 'LDS3BL' 1", "1 'LDS3AR' *", "0 'LDS3AL' *"):
        rows = read(f"{MACHINE}{head} 0 '0 ' 0 {stages} 0 /").ufls
        found = [(s.threshold_hz, s.delay_s, s.breaker_s, s.load_pct) for s in rows]
        assert np.array(found) == pytest.approx(
            np.array([(59.5 - k / 10, k / 10, k / 100, 5 * k) for k in range(1, 6)])
        )


@pytest.mark.parametrize(
    ("records", "slope_mw"),
    [
        ("0 'LDFRAL' * 2 9 1 9 /", 2 * 350 + 1 * 100),
        ("0 'LDFRAL' * 2 0 1 0 /\n1 'LDFRBL' A 0 0 0 0 /", 2 * 150 + 1 * 100),
        ("7 'IEELZN' * 1 0 0 1 0 0 1.5 -1 1 0 0 2 0 0 /", 1.5 * 300),
    ],
)
def test_frequency_dependent_load_damps(read, records, slope_mw):
    loads = [Load("1", "A", 200, "1", "6", "1"), Load("1", "B", 300, "1", "7", "1", 100, 50)]
    system = read(MACHINE + records, loads=loads)
    final_hz = dynsr.simulate(system, "1-2", horizon_s=90).outages["final_hz"][0]
    assert final_hz == pytest.approx(60 * (1 - 60 / (16_000 + slope_mw)), abs=1e-4) and not codes(system)


@pytest.mark.parametrize("model", GOVERNORS)
def test_a_limit_below_the_cases_output_is_raised_to_it(read, model):
    own = read(governor(model), CASE.replace_unit("1-X", p_mw=195).replace_unit("1-1", p_mw=245))
    assert Fleet(own).capacity_mw[2] < 194, "only an import raises it"
    system = with_outputs_in_reach(own)
    fleet = Fleet(system)
    assert fleet.capacity_mw[2] == pytest.approx(195)
    assert [note.names for note in system.notes if note.code == "governor_limit_raised"] == [("1-X",)]
    # Reserve that a dispatch holds between the two limits is there.
    speed = np.minimum(np.arange(10_001), 1) * -0.02
    change_mw = runner.play(fleet, speed, STEP_S, np.array([[255.0, 60, 185]]), np.full((1, 3), np.inf))
    assert 185 + change_mw[0, 2, -1] == pytest.approx(195 * (0.98 if model == "DEGOV1" else 1), abs=0.01)


@pytest.mark.parametrize(
    ("records", "relays"),
    [
        (
            MACHINE + "7 'FRQTPAT' 1 1 'x' 59.5 61 .1 .05 /",
            [("1-X", 59.5, None, 0.1, 0.05), ("1-X", None, 61, 0.1, 0.05)],
        ),
        (MACHINE + "7 'FRQTPAT' 1 1 2 -100 62 0 0 /", [("1-2", None, 62, 0, 0)]),
        (
            MACHINE + "0 'USRMDL' 0 'FRQTPA' 0 2 6 4 0 1 1 1 'X' 0 0 0 59 0 .1 .2 /",
            [("1-X", 59, None, 0.1, 0.2)],
        ),
        (MACHINE + "7 'FRQDCAT' 1 1 2 58 0 1 0 /", [(unit, 58, None, 1, 0) for unit in CASE.unit_names]),
        (DER.format(responds=0, trips=1), [("1-X", 59.7, None, 0.2, 0), ("1-X", None, 60.4, 0.3, 0)]),
        (DER.format(responds=1, trips=0), []),
        (MACHINE + f"1 'LDS3BL' 1 1 'X' 0 59 .1 .05 .2{' 0' * 16} .3 /", [("1-X", 59, None, 0.1, 0.3)]),
    ],
)
def test_what_trips_a_unit_on_frequency_is_read(read, records, relays):
    assert read(records).protection == tuple(UnitRelay(*relay) for relay in relays)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ("1 'Z' 59 0 0 0", "dyr_absent_unit"),
        ("1 'X' 61 0 0 0", "dyr_relay_level_unused"),
        ("1 'X' 0.99 0 0 0", "dyr_relay_level_unused"),
        ("1 'X' -0.5 0 0 0", "dyr_relay_level_unused"),
        ("1 'X' 59", "dyr_broken_record"),
    ],
)
def test_a_unit_relay_that_cannot_act_is_warned_of(read, values, code):
    system = read(f"{MACHINE}7 'FRQTPAT' 1 {values} /")
    assert not system.protection and codes(system) == {code}


def test_der_a_that_trips_adds_to_the_loss(read):
    outage = dynsr.simulate(read(DER.format(responds=1, trips=1)), "1-2", horizon_s=60).outages.iloc[0]
    assert outage["final_hz"] == pytest.approx(60 * (1 - 100 / 16_000), abs=1e-3)


def test_a_declared_type_beats_the_governors(read):
    case = CASE.replace_unit("1-X", type="nuclear")
    assert read(governor("GGOV1"), case, declared={"1-X"}).units[2].type == "nuclear"
    guessed = read(governor("GGOV1"), case)
    assert guessed.units[2].type == "gas"
    assert any(note.code == "dyr_type_guessed" and "1-X" in note.names for note in guessed.notes)
    assert read(plant(), CASE.replace_unit("1-X", type="wind"), declared={"1-X"}).units[2].type == "wind"


def test_stand_ins_are_not_sized_by_a_token_base(read):
    fleet = Fleet(read("1 'GENXYZ' X 1 /\n1 'TGOV5' X 1 /", CASE.replace_unit("1-X", p_max_mw=900)))
    assert (fleet.inertia_mws[2], fleet.gain_mw[2], fleet.ceiling_mw[2]) == pytest.approx((3600, 18_000, 900))


def test_damaged_records_give_a_sound_system_or_an_input_error(read):
    chance = random.Random(5)
    texts = [
        *(plant(control) for control in CONTROLS),
        DER.format(responds=1, trips=1),
        DROOP_FORMING.format(pmax=1),
        VIRTUAL_MACHINE.format(droops=1),
    ]
    for _ in range(400):
        tokens = chance.choice(texts).split(" ")
        for _ in range(6):
            tokens[chance.randrange(len(tokens))] = chance.choice(["0", "0", "-1", "1e-300", "1e300", "1e29"])
        with contextlib.suppress(InputError):
            assert (Fleet(read(" ".join(tokens))).gain_mw >= 0).all()


@pytest.mark.parametrize(("control", "draws"), [("REECA1", False), ("REECB1", False), ("REECC1", True)])
def test_only_a_stores_control_lets_a_plant_draw_power(read, control, draws):
    system = read(plant(control).replace("-99 1 0 1.2", "-99 1 -1 1.2").replace("99 -99 1 0", "99 -99 1 -1"))
    assert (next(g for g in system.governors if g.model == "repca").parameters["Pmin"] < 0) == draws
