import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynsr
from dynsr.dynamics.fleet import Fleet
from dynsr.formats.dyr import Load, apply_dyr
from dynsr.formats.dyr.parsing import parse
from dynsr.formats.loading import checked
from dynsr.model import Branch, Bus, InputError, System, Unit

CASE = System(
    units=tuple(
        Unit(name, name[0], "steam", mva, 20.0, mva=mva, p_mw=mva / 2)
        for name, mva in (("1-1", 200.0), ("1-G2", 100.0), ("2-1", 300.0))
    ),
    buses=(Bus("1", 50.0, region="1"), Bus("2", 100.0, region="2"), Bus("3", 150.0, region="2")),
    branches=(Branch("1", "2", 0.1), Branch("2", "3", 0.1)),
)
MACHINES = """\
1 'GENROU' 1 6.5 0.06 0.2 0.05 4.0 0.5 1.8 1.75 0.6 0.8 0.23 0.15 0.09 0.38 /
1 'GENSAL' G2 6 0.05 0.05 2.5 1.5 1.2 0.8 0.5 0.4 0.15 0.2 0.7 /
2 'GENCLS' 1 7 2 /
"""
TGOV1 = "1 'TGOV1' 1 0.04 0.5 1.05 0.3 2.1 7 0.1 /\n"
STEAM = "20 0.1 0 0.2 1 -1 0.9 0 0.3 0.3 0 8 0.3 0 0.5 0 0.4 0 0 0"
GGOV1 = "1 1 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1 160 0 4 5 99 -99"
PLANT = (
    "2 'REPCA1' 1 0 0 0 '0 ' 0 0 {flag} .02 18 5 0 .05 0 0 0 .02 .1 -.1 0 0 .4 -.4"
    " 1 .5 .25 -.0006 .0006 99 -99 0.9 0 .1 20 {up} /\n"
)
SHEDDING = "59 0.1 0.1 58.5 0.2 0.2 0 0 0 0.05 /\n"
SEEDED = settings(derandomize=True, deadline=None, max_examples=100, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("dyr") / "case.dyr"

    def apply(text, case=CASE, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return checked(apply_dyr(case, path, **options).system)

    return apply


def warnings(system):
    return "\n".join(note for note in system.notes if note.startswith("Warning:"))


def test_machines_give_inertia_damping_and_type(read):
    system = read(MACHINES + TGOV1)
    assert [(u.h_s, u.damping, u.type) for u in system.units] == [
        (4, 0.5, "steam"),
        (2.5, 1.5, "hydro"),
        (7, 2, "steam"),
    ]
    assert [governor.model for governor in system.governors] == ["tgov1", "none", "none"]
    values = {"R": 0.04, "T1": 0.5, "VMAX": 1.05, "VMIN": 0.3, "T2": 2.1, "T3": 7, "Dt": 0.1}
    assert system.governors[0].parameters == values
    assert system.load_damping == 0 and not warnings(system)


@pytest.mark.parametrize(
    "record",
    [
        "'GENTRA' 1 6.5 3.5 0.7 1.8 1.7 0.3 0.1 0.4 0.5",
        "'GENDCO' 1 6.5 .06 .2 .05 3.5 0.7 1.8 1.7 .3 .5 .23 .15 .1 .4 .2",
        "'GENTPJ1' 1 6.5 .06 .2 .05 3.5 0.7 1.8 1.7 .3 .5 .23 .23 .15 .1 .4 .02",
        "'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1 6.5 .06 .2 .05 3.5 0.7 1.8 1.7 .3 .5 .23 .23 .15 .1 .4 .02",
    ],
)
def test_the_rarer_machines_have_their_published_layouts(read, record):
    system = read(MACHINES.replace("'GENCLS' 1 7 2", record))
    assert (system.units[2].h_s, system.units[2].damping) == (3.5, 0.7) and not warnings(system)


def test_wsieg1_has_its_published_layout(read):
    record = f"1 'WSIEG1' 1 1 G2 {STEAM} .001 0 .003 .1 .2 .3 .5 .5 .7 .7 .9 1 1.05 2 /"
    values = read(MACHINES + record).governors[0].parameters
    expected = {
        "K": 20,
        "K5": 0,
        "db1": 0.001,
        "db2": 0.003,
        "GV1": 0.1,
        "PGV1": 0.2,
        "PGV5": 1.05,
        "IBLOCK": 2,
    }
    assert {name: values[name] for name in expected} == expected


def test_broken_exciters_and_stabilisers_are_named_but_no_warning_for_one_frequency(read):
    system = read(MACHINES + "1 'SEXS' 1 1 /\n2 'SEXS' 1 1 /\n1 'PSS2A' 1 1 /\n")
    notes = [note for note in system.notes if note.code == "dyr_device_not_as_written"]
    assert any("does not use PSS2A, because it has 1 values where 23" in note for note in notes)
    assert {note.severity for note in notes} == {"assumption"}


@pytest.mark.parametrize(
    ("record", "cause", "model"),
    [
        ("1 'PIDGOV' 1 1 2 3 /", "dynsr does not have this model; a typical hygov", "hygov"),
        ("1 'USRMDL' 1 'MINE' 5 0 0 1 0 0 2.5 /", "MINE is not used", "tgov1"),
        ("1 'TGOV1' 1 0.05 0.5 /", "2 values where 7 are needed; a typical tgov1", "tgov1"),
        ("1 'TGOV1' 1 0.05 0.5 1 0 2 7 0 0 /", "8 values where 7", "tgov1"),
        ("1 'TGOV1' 1 0.05 nan 1 0 2 7 0 /", "value 2 ('nan') is not a number", "tgov1"),
        ("1,'TGOV1',1,0.05,,1,0,2,7,0 /", "value 2 ('') is not a number", "tgov1"),
        ("1 'GAST' 1 0 .4 .1 3 1 2 1 0 0 /", "R must be above 0; a typical gast", "gast"),
        ("1 'NOVEL' 1 1 /", "does not have NOVEL, and nothing stands in", "none"),
    ],
)
def test_an_unusable_governor_is_named_with_its_line_and_stand_in(read, record, cause, model):
    system = read(MACHINES + record)
    assert cause in warnings(system) and "1-1 (line 4)" in warnings(system)
    assert system.governors[0].model == model


@pytest.mark.parametrize(
    ("record", "text", "h_s"),
    [
        ("", "no machine record have no inertia and no governor: 2-1", 0),
        ("2 'GENCLS' 1 0 0 /", "infinite bus", 0),
        ("2 'GENCLS' 1 -3 0 /", "H = 4 s, typical for steam, stands in: 2-1 (line 3)", 4),
        ("2 'GENXYZ' 1 3 0 /", "GENXYZ is not used", 4),
        ("2 'GENCLS' 1 3 0 /\n2 'GENCLS' 1 5 0 /", "a later machine record replaces: 2-1 (line 3)", 5),
        ("2 'GENCLS' 1 3 0\n" + TGOV1, "closing / is missing", 3),
        ("0.88 /\n2 'GENCLS' 1 3 0 /", "no record is skipped: '0.88' (line 3)", 3),
    ],
)
def test_doubtful_machines_are_warned_of(read, record, text, h_s):
    system = read(MACHINES.replace("2 'GENCLS' 1 7 2 /\n", record))
    assert text in warnings(system)
    assert system.units[2].h_s == h_s


def test_a_machine_in_service_at_zero_output_is_warned_of(read):
    assert "2-1 (2,100 MW·s)" in warnings(read(MACHINES, CASE.replace_unit("2-1", p_mw=0.0)))


@pytest.mark.parametrize("text", ["", "bus,load\n1,2\n", "9 'GENCLS' 1 3 0 /", b"\x00\x01\x02\xff"])
def test_a_file_for_another_case_is_refused(read, text):
    with pytest.raises(InputError, match=r"case\.dyr"):
        read(text)


def test_ggov1_is_on_its_turbine_rating(read):
    system = read(f"{MACHINES}1 'GGOV1' 1 {GGOV1} /")
    fleet = Fleet(system)
    # The droop reads electrical power, of which the rotor's damping gives a part.
    assert (fleet.gain_mw[0] + fleet.damping_mw[0], fleet.ceiling_mw[0]) == pytest.approx((160 / 0.04, 160))
    assert (system.units[0].type, system.units[0].h_s) == ("gas", 4)


@pytest.mark.parametrize("record", [f"'IEEEG1' 1 1 'G2' {STEAM}", f"'WSIEG1' 1 1 G2 {STEAM}{' 0' * 14}"])
def test_a_cross_compound_set_shares_its_power_on_the_first_machines_base(read, record):
    system = read(f"{MACHINES}1 {record} /")
    fleet = Fleet(system)
    assert fleet.gain_mw == pytest.approx([20 * 200 * 0.6, 20 * 200 * 0.4, 0])
    assert fleet.ceiling_mw[:2] == pytest.approx([0.9 * 200 * 0.6, 0.9 * 200 * 0.4])
    assert "1-1 with 1-G2" in warnings(system)


def test_a_second_shaft_without_a_machine_gives_no_power(read):
    system = read(f"{MACHINES}1 'IEEEG1' 1 0 0 {STEAM} /")
    assert Fleet(system).gain_mw[0] == pytest.approx(20 * 200 * 0.6)
    assert "no second machine" in warnings(system)


@pytest.mark.parametrize(("flag", "up", "gain_mw"), [(0, 25, 0), (1, 0, 0), (1, 25, 25 * 300)])
def test_an_inverter_plant_has_no_inertia_and_responds_only_if_told_to(read, flag, up, gain_mw):
    plant = f"2 'REGCA1' 1{' 0' * 15} /\n2 'WTDTA1' 1 5 /\n" + PLANT.format(flag=flag, up=up)
    system = read(MACHINES.replace("2 'GENCLS' 1 7 2 /\n", plant))
    assert (system.units[2].type, system.units[2].h_s, Fleet(system).gain_mw[2]) == ("wind", 0, gain_mw)
    assert not warnings(system)


def shed_mw(system, threshold_hz=59):
    return {
        row.bus: round(system.stage_mw(row), 9) for row in system.ufls if row.threshold_hz == threshold_hz
    }


def test_a_bus_relay_gives_its_stages(read):
    stages = read(f"{MACHINES}2 'LDSHBL' * {SHEDDING}").ufls
    assert [(s.bus, s.threshold_hz, s.delay_s, s.load_pct, s.breaker_s) for s in stages] == [
        ("2", 59, 0.1, 10, 0.05),
        ("2", 58.5, 0.2, 20, 0.05),
    ]


@pytest.mark.parametrize(
    ("relays", "expected_mw"),
    [
        (f"2 'LDSHAR' * {SHEDDING}", {"2": 10, "3": 15}),
        (f"0 'LDSHAL' * {SHEDDING}", {"1": 5, "2": 10, "3": 15}),
        (f"3 'LDSHBL' * 59 0.1 0.5 0 0 0 0 0 0 0.05 /\n0 'LDSHAL' * {SHEDDING}", {"1": 5, "2": 10, "3": 75}),
        (f"2 'LDSHBL' 1 {SHEDDING}2 'LDSHBL' 2 {SHEDDING}", {"2": 10}),
    ],
)
def test_wider_relays_cover_each_load_once(read, relays, expected_mw):
    assert shed_mw(read(MACHINES + relays)) == expected_mw


@pytest.mark.parametrize(
    ("head", "expected_mw"),
    [("2 'LDSHBL' B", {"2": 7}), ("5 'LDSHZN' *", {"2": 3, "3": 15}), ("8 'LDSHOW' A", {"2": 3})],
)
def test_with_the_loads_given_relays_pick_by_id_zone_and_owner(read, head, expected_mw):
    loads = [
        Load("2", "A", 30, "2", "5", "8"),
        Load("2", "B", 70, "2", "6", "8"),
        Load("3", "A", 150, "2", "5", "9"),
    ]
    system = read(f"{MACHINES}{head} {SHEDDING}", loads=loads)
    assert shed_mw(system) == expected_mw and not warnings(system)


@pytest.mark.parametrize(
    ("relay", "cause"),
    [
        (f"5 'LDSHZN' * {SHEDDING}", "no load is known to match"),
        (f"9 'LDSHBL' * {SHEDDING}", "no load is known to match"),
        ("2 'LDSHBL' * 61 0.1 0.1 0 0 0 0 0 0 0 /", "not below the case's 60 Hz"),
        ("2 'LDSHBL' * 59 0.1 10 0 0 0 0 0 0 0 /", "add up to more than 1"),
        ("2 'LDS3BL' * 1 /", "1 values where 24 are needed"),
        ("2 'DLSHBL' * 1 /", "does not have DLSHBL"),
    ],
)
def test_a_relay_that_cannot_be_honoured_is_warned_of(read, relay, cause):
    system = read(MACHINES + relay)
    assert not system.ufls and cause in warnings(system) and "(line 4)" in warnings(system)


@pytest.mark.parametrize(("name", "expected_mw"), [("LDSHAR", {"13": 10}), ("LDSHBL", {"5": 10})])
def test_the_public_relay_files(shared_data, name, expected_mw):
    units = (
        Unit(f"{bus}-1", "5", "steam", 100, 0, mva=100, p_mw=20)
        for bus in (1, 2, 7, 13, 15, 16, 18, 21, 22, 23)
    )
    buses = (Bus("5", 100, region="1"), Bus("13", 100, region="2"))
    case = System(tuple(units), buses, (Branch("5", "13", 0.1),), nominal_hz=50)
    system = apply_dyr(case, shared_data / "psse" / "ieee24_relays" / f"IEEE24_{name}.dyr").system
    assert shed_mw(system, 49) == expected_mw
    assert ("'0.88000' (line 135)" in warnings(system)) == (name == "LDSHBL")
    assert dynsr.simulate(system, events=[dynsr.Event(loss_mw=400)]).outages["shed_mw"][0] >= 10


NUMBER_STYLES = ("{!r}", "{:.17E}", "{:+.17e}", "D")
RECORDS = st.lists(
    st.tuples(
        st.integers(1, 999_997),
        st.sampled_from(["GENROU", "TGOV1", "IEEEG1", "PSS2A", "LDSHBL"]),
        st.sampled_from(["1", "G2", "*", "12"]),
        st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=12),
    ),
    max_size=5,
)


@SEEDED
@given(RECORDS, st.randoms(use_true_random=False))
def test_records_survive_any_layout(records, rng):
    text, lines, newline = "", [], rng.choice(["\n", "\r\n", "\r"])
    for bus, model, name, values in records:
        text += rng.choice(["", "\n", "// 1 'GENCLS' 1 3 0\n", "@! it's a note\n", "/ a note\n"])
        lines.append(text.count("\n") + 1)
        quote = rng.choice("'\"")
        tokens = [str(bus), f"{quote}{rng.choice([model, model.lower() + ' '])}{quote}"]
        tokens.append(rng.choice([name, f"'{name} '"]))
        for value in values:
            style = rng.choice(NUMBER_STYLES)
            tokens.append(f"{value:.17E}".replace("E", "D") if style == "D" else style.format(value))
        text += "".join(token + rng.choice([" ", ",", " , ", "\t", "\n  ", ",\n"]) for token in tokens)
        text += rng.choice(["/\n", "/ 200 MW, 'unit' / 3\n", "// a note\n"])
    found = parse(text.replace("\n", newline))
    assert [(int(r.bus), r.model, r.id, r.numbers(len(r.fields))) for r in found] == records
    assert [(record.line, record.closed) for record in found] == [(line, True) for line in lines]


WHOLE_FILE = (
    f"{MACHINES}{TGOV1}2 'GGOV1' 1 {GGOV1} /\n1 'WSIEG1' G2 0 0 {STEAM}{' 0' * 14} /\n2 'LDSHAR' * {SHEDDING}"
)
JUNK = ["", "/", "'", ",", "\n", "-1", "0", "1e999", "1e-300", "1e30", "x", "²", "'USRMDL'", "2", "'GAST'"]


@SEEDED
@given(
    st.lists(st.tuples(st.integers(0, WHOLE_FILE.count(" ")), st.sampled_from(JUNK)), min_size=1, max_size=3)
)
def test_a_damaged_file_gives_a_sound_system_or_an_input_error(read, damage):
    tokens = WHOLE_FILE.split(" ")
    for place, junk in damage:
        tokens[place] = junk
    with contextlib.suppress(InputError):
        assert (Fleet(read(" ".join(tokens))).gain_mw >= 0).all()


def test_no_value_of_a_machine_or_governor_can_go_missing_unnoticed(read):
    lines = (MACHINES + TGOV1).splitlines()
    for number, line in enumerate(lines):
        tokens = line.split()
        for place in range(len(tokens)):
            cut = " ".join(tokens[:place] + tokens[place + 1 :])
            system = read("\n".join([*lines[:number], cut, *lines[number + 1 :]]))
            assert warnings(system) and f"(line {number + 1})" in " ".join(system.notes)
