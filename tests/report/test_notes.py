import json
import re
from pathlib import Path

import dynsr
from dynsr.model.notes import assumption, warning
from dynsr.model.words import listed
from dynsr.report.notes import digest, merged, shortened, split_notes
from dynsr.report.output import Draft
from dynsr.report.ranking import RANKS
from dynsr.report.simulation.figures import frequency_figure
from dynsr.simulation.network import INSTABILITIES


def test_a_warning_for_several_methods_is_told_once_and_no_figure_changes_hands():
    sizes = (("equal", 9), ("dynamic", 2), ("verified", 2))
    notes = [warning("adds", f"it adds {mw} MW.").in_case(f"with {method}") for method, mw in sizes]
    other = warning("collapse", "it collapses.").in_case("with equal")
    assert merged([*notes, other, "Unit 1 is off.", "Unit 2 is off."]) == [
        "Warning: with dynamic and verified, it adds 2 MW. Likewise with equal; see notes.txt.",
        "Warning: with equal, it collapses.",
        "Unit 1 is off.",
        "Unit 2 is off.",
    ]


def test_a_long_list_is_cut_and_counted():
    note = assumption("typical", "Assumed for: {names}. Mind that.", [f"G{n}" for n in range(400)])
    assert shortened(note) == "Assumed for: G0, G1, G2, G3, G4, G5 and 394 more; see notes.txt. Mind that."
    assert shortened("Assumed for: A, B.") == "Assumed for: A, B."


def test_limits_are_drawn_where_they_lie(awkward_study):
    limits = {"min_nadir_hz": 58.5, "max_rocof_hz_s": 2.0, "min_settled_hz": 59.5}
    axes = frequency_figure(awkward_study.all_outages, limits=limits).axes[0]
    nadir, settled, rocof = (line.get_xydata() for line in axes.lines if "limit" in line.get_label())
    assert set(nadir[:, 1]) == {58.5} and axes.get_ylim()[0] < 58.5
    assert settled.tolist() == [[30, 59.5]]
    assert abs(rocof[1, 1] - (60 - 2 * rocof[1, 0])) < 1e-9


def test_a_list_that_is_already_cut_keeps_its_count():
    note = assumption("left_out", f"Left out: {listed(range(150))}.", range(150))
    assert shortened(note).endswith("5 and 144 more; see notes.txt.")


def test_names_with_commas_count_once():
    names = [f"Plant {n}, unit 1" for n in range(11)]
    assert shortened(warning("off", "off: {names}.", names)).endswith("5, unit 1 and 5 more; see notes.txt.")
    few = warning("off", "off: {names}.", names[:10])
    assert shortened(few) == few


def test_two_notes_of_one_code_in_one_case_are_both_told():
    notes = [warning("limit", f"{name} is passed.").in_case("with equal") for name in ("nadir", "RoCoF")]
    assert merged(notes) == notes


def test_notes_json_follows_notes_txt(tmp_path):
    Draft(tmp_path).notes(["Mine.", warning("off", "{names} are off.", "AB").in_case("at 5 MW")])
    notes = json.loads((tmp_path / "notes.json").read_text())
    assert [note["text"] for note in notes] == (tmp_path / "notes.txt").read_text().splitlines()
    assert [(note["code"], note["severity"], note["subject"]) for note in notes] == [
        ("off", "warning", "at 5 MW: A, B"),
        ("remark", "assumption", ""),
    ]


def codes(notes):
    return [note.code for note in notes]


def test_the_worst_warning_is_first_and_an_unknown_one_is_not_last():
    order = ["collapse", "reserve_short", "never_seen", "droop_in_percent", "time_limit"]
    notes = [warning(order[k], f"number {k}.") for k in (4, 2, 1, 3, 0)]
    assert codes(split_notes(notes)[0]) == order


def test_every_ranked_code_is_one_that_is_raised():
    files = (path for path in Path(dynsr.__file__).parent.rglob("*.py") if path.name != "ranking.py")
    raised = {code for path in files for code in re.findall(r'"(\w+)"', path.read_text(encoding="utf-8"))}
    raised |= {kind.replace(" ", "_") for kind in INSTABILITIES.values()} | {"periods_with_shortfall_mw"}
    assert not RANKS.keys() - raised


def test_other_methods_do_not_bury_the_recommended_one():
    other = warning("collapse", "it collapses.").in_case("with equal").set_aside()
    own = warning("time_limit", "time ran out.").in_case("with verified")
    notes = [other, own, "Inertias are typical."]
    assert split_notes(merged(notes))[0] == [own, other]
    assert digest(notes, 3) == ([own], "1 warning on other methods and 1 assumption")


def test_a_warning_that_the_recommended_method_shares_is_not_aside():
    collapse = warning("collapse", "it collapses.")
    notes = [collapse.in_case("with equal").set_aside(), collapse.in_case("with verified")]
    assert [note.aside for note in merged(notes)] == [False]
    assert digest(notes, 3)[0] == ["Warning: with verified, it collapses."]


def test_no_kind_of_failure_is_left_out_for_want_of_room():
    days = [warning("no_schedule", f"day {day} has no schedule.") for day in range(9)]
    shown, rest = digest([warning("typo", "a typo."), *days, warning("overloads", "overloads.")], 1)
    assert (codes(shown), rest) == (["no_schedule"] * 3 + ["overloads"], "7 more warnings")


def test_the_line_on_assumptions_names_the_stand_ins():
    notes = [assumption(code, f"{code}.") for code in ("stand_in_energy_cost", "other", "stand_in_stages")]
    assert digest(notes, 3) == ([], "3 assumptions, including stand-in energy costs and UFLS stages")
