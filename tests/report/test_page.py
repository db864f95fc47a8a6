import re
import shutil
from collections import defaultdict
from dataclasses import asdict, replace

import numpy as np
import pytest

import dynsr
from dynsr.model.notes import warning
from dynsr.report.answers import comparison_answer, dispatch_answer
from dynsr.report.dispatch.explorer import explorer
from dynsr.report.dispatch.study import BOTH_MODELS, study_page
from dynsr.report.key_figures import dispatch_figures, shed_figure
from dynsr.report.terms import explained, method_terms
from dynsr.simulation.band import Bands
from dynsr.simulation.options import Options


@pytest.fixture(scope="module")
def report(awkward_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    awkward_study.save(folder)
    return folder / "report.html"


def page_of(study):
    return study_page(study, defaultdict(bytes))


def test_users_text_stays_text(report):
    page = report.read_text(encoding="utf-8")
    assert (
        "&lt;/script&gt;&lt;script&gt;alert(" in page and page.count("<script") == page.count("</script") == 2
    )
    assert not any(tag in page for tag in ("<u>", "<i>did", "<b>typical", "<!--", "\a"))


def test_the_page_opens_with_the_decision_one_picture_and_the_warnings(report):
    page = report.read_text(encoding="utf-8")
    marks = [
        "MW of spinning reserve",
        "Worst nadir",
        "<img",
        "Warning: the loop",
        "The methods side",
        "Inertias are",
    ]
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places) and page[: places[3]].count("<img") == 1


def test_each_term_is_explained_once_in_the_section_where_it_first_appears():
    page = explained(
        "<section><p>An <dfn>N-1</dfn> nadir, in equal shares.</p></section>"
        "<section><h2>Nadir, N-1, RoCoF</h2>with equal</section>",
        method_terms(["equal"]),
    )
    named = [re.findall("<dt>(.*?)</dt>", section) for section in page.split("</section>")]
    assert named == [["Nadir"], ["RoCoF", "Method equal"], []]


def test_the_page_says_how_it_was_made(awkward_study):
    options = {"requirement": None, **asdict(Options(min_nadir_hz=59.3))}
    footer = page_of(replace(awkward_study, options=options)).partition("<footer")[2]
    assert f"dynsr {dynsr.__version__}" in footer and "dynsr.study(system, min_nadir_hz=59.3)" in footer
    assert awkward_study.system.fingerprint[:12] in footer and re.search(r"20\d\d-\d\d-\d\d", footer)


def test_only_warnings_about_the_recommendation_stand_at_the_top(awkward_study):
    notes = tuple(
        warning(method, f"{method} fails.").in_case(f"with {method}").set_aside(method != "dynamic")
        for method in ("equal", "dynamic")
    )
    top, _, rest = page_of(replace(awkward_study, notes=notes)).partition("<nav")
    assert "dynamic fails" in top and "equal fails" not in top and "equal fails" in rest


def test_figures_stand_beside_the_outage_that_they_belong_to(report, awkward_study):
    page = re.sub(r"<[^>]*>", "|", report.read_text(encoding="utf-8"))
    rows = [re.split(r"\|+", line.strip("|")) for line in page.splitlines() if line.startswith("|||equal|")]
    assert ["equal", "$x_1$", "80.0", "59.000", "4.00", "-0.500", "59.900", "50.0", "58.900"] in rows
    assert ["equal", "-0.700", "_a"] in [row[:3] for row in rows]

    dispatch = awkward_study.comparison.dispatches["equal"]
    corner_hz = np.where(dispatch.outages["outage"] == "_a", 58.1, 58.9)
    dispatch = replace(
        dispatch, outages=dispatch.outages.assign(worst_corner_nadir_hz=corner_hz, worst_corner_peak_hz=60.0)
    )
    told = "losing $x_1$ gives a nadir of 58.90 Hz, and losing _a gives a nadir of 58.10 Hz."
    assert told in dispatch_answer(dispatch)[-1]
    assert dispatch_figures(dispatch)[2].detail == (
        "after losing $x_1$ (80.0 MW); 58.90 Hz at the worst corner, where losing _a gives 58.10 Hz"
    )
    near = replace(dispatch, notes=(warning("near_collapse", "{names}", ["_a"]),))
    assert "the loss of _a stops only 3.10 Hz short" in dispatch_answer(near)[0]


@pytest.mark.parametrize(
    ("per_year", "unpriced", "shown"),
    [
        (92.1, "", "92 times a year"),
        (0.025, "", "Once in 40 years"),
        (0, "", "Never "),
        (0, "tie", "Not known "),
    ],
)
def test_shedding_that_has_no_probability_is_not_called_never(per_year, unpriced, shown):
    figure = shed_figure(per_year, "", unpriced)
    assert f"{figure.value} {figure.unit}" == shown


def test_a_large_systems_plot_is_capped_and_says_so(large_study):
    found = explorer(large_study)
    assert [len(method["outages"]) for method in found["methods"]] == [10] * 3
    assert "only the deepest 10 outages of its 500" in found["methods"][0]["about"]


def test_the_network_model_shows_its_own_traces_and_no_band(awkward_study):
    comparison = awkward_study.comparison
    on_network = {
        m: replace(
            d,
            summary=d.summary | {"model": "network"},
            outages=d.outages.assign(**{name: 0.0 for name in BOTH_MODELS if name not in d.outages}),
        )
        for m, d in comparison.dispatches.items()
    }
    study = replace(awkward_study, comparison=replace(comparison, dispatches=on_network))
    methods = explorer(study)["methods"]
    assert [len(method["outages"]) for method in methods] == [8, 1, 1]
    assert min(methods[0]["outages"][0]["stated"]) == -1000 and "low" not in methods[0]["outages"][0]
    assert "It has no band" in page_of(study)


def test_an_infeasible_method_is_reported_but_gets_no_folder(report):
    page = report.read_text(encoding="utf-8")
    assert "The largest-unit method has no answer" in page and "short of 12 MW" in page
    folders = {path.name for path in report.parent.iterdir() if path.is_dir()}
    assert folders == {"equal", "economic", "dynamic", "figures"}


def test_the_answer_admits_that_another_method_is_cheaper(awkward_study):
    answer = " ".join(comparison_answer(replace(awkward_study.comparison, recommended="economic")))
    assert "dynamic costs $80 less; equal costs $80 more" in answer


def test_the_answer_names_a_collapse(awkward_study):
    outages = awkward_study.all_outages.outages
    outages = outages.assign(collapsed=outages["nadir_hz"] < 59.05)
    headline, *_, answer = dispatch_answer(
        replace(
            awkward_study.comparison.dispatches["equal"],
            outages=outages.assign(
                sheds_per_year=1.0,
                mean_shed_mw=5.0,
                worst_corner_nadir_hz=55.0,
                worst_corner_collapsed=outages["collapsed"],
            ),
            notes=(warning("collapse", "{names}", ["$x_1$"]),),
        )
    )
    assert "collapse" in headline
    assert "Losing $x_1$ (80.0 MW) collapses the system" in answer
    assert "shed in 3 of the 8 outages" in answer


def test_the_answer_when_no_reserve_is_held(awkward_study):
    dispatch = awkward_study.comparison.dispatches["dynamic"]
    assert (
        "no spinning reserve"
        in dispatch_answer(replace(dispatch, units=dispatch.units.assign(reserve_mw=0)))[0]
    )


def test_the_controls_work_offline_in_a_browser_wide_and_narrow(report, awkward_study):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not installed")
    system, name = awkward_study.system, awkward_study.system.unit_names[3]
    point = awkward_study.comparison.dispatches["equal"].point
    band = Bands(system, 30.0, losses=True, uncertain=True).at(point, [name])
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(has_touch=True)
        requests, troubles = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: (troubles.append(dialog), dialog.dismiss()))
        page.goto(report.as_uri())
        assert page.inner_text("h1") == "Spinning reserve: <u>Made up</u>" and page.is_visible("#warnings")
        assert page.input_value("#method") == "dynamic (recommended)" and page.is_hidden("#not-recommended")

        page.select_option("#outage", index=3)
        page.select_option("#method", "equal")
        assert page.input_value("#outage").startswith(name.replace("\a", "␇"))
        assert page.is_visible("#not-recommended") and "59.271 Hz" in page.inner_text("#facts")

        def read():
            return [float(number) for number in re.findall(r"[\d.]+", page.inner_text("#readout"))]

        page.press("#plot", "Home")
        assert read() == [0, 60, 60, 60]
        page.press("#plot", "End")
        page.press("#plot", "ArrowLeft")
        assert read()[0] == 29.8
        for act, tick in ((page.mouse.move, "5"), (page.touchscreen.tap, "20")):
            box = page.locator("#plot text.middle").get_by_text(tick, exact=True).bounding_box()
            act(box["x"] + box["width"] / 2, box["y"] - 100)
            assert read() == pytest.approx([int(tick), *(hz[0, 50 * int(tick)] for hz in band)], abs=6e-4)

        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        drawn = page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length")
        assert drawn == len(list(report.parent.glob("figures/*.png")))
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.emulate_media(media="print")
        assert page.is_hidden("#method") and "by method equal" in page.inner_text("#chosen")
        assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()] and not troubles
