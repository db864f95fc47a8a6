import re
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from dynsr.model import InputError
from dynsr.report.dispatch.curves import cost_figure
from dynsr.report.dispatch.study import study_figures
from dynsr.report.style import add_legend, new_figure, plain, png


@pytest.mark.filterwarnings("ignore:Glyph")
def test_figures_stay_legible_with_500_units_and_2000_buses(large_study):
    for name, figure in study_figures(large_study):
        FigureCanvasAgg(figure).draw()
        for axes in figure.axes:
            rows = sorted((label.get_window_extent() for label in axes.get_yticklabels()), key=lambda b: b.y0)
            assert not any(a.overlaps(b) for a, b in pairwise(rows)), name
            for legend in figure.legends:
                box = legend.get_window_extent()
                assert not box.overlaps(axes.get_tightbbox()), name
                assert box.x0 >= 0 and box.x1 <= figure.bbox.x1, name
        assert re.search(r"\(.+\)$", figure.axes[-1].get_xlabel() or figure.get_supxlabel()), name


@pytest.mark.parametrize("name", ["$x_1$", "_a", r"$\frac$", r"a\$b$", "50%"])
def test_a_name_is_drawn_as_it_was_typed(name):
    figure = new_figure("")
    figure.subplots().plot([0, 1], label=plain(name))
    add_legend(figure)
    (text,) = figure.legends[0].get_texts()
    drawn, is_math = text._preprocess_math(text.get_text())
    assert (drawn.lstrip("\u200b"), is_math) == (name, False)
    assert png(figure, dpi=20).startswith(b"\x89PNG")


def test_long_names_keep_the_ends_that_tell_them_apart():
    first, second = (plain(f"Central Hidroeléctrica del Mantaro, unidad {n}") for n in (1, 2))
    assert first != second and len(first) == 24


def test_the_frequency_plot_shows_the_thresholds_crossed_and_the_next(awkward_study):
    axes = awkward_study.all_outages.plot().axes[0]
    assert [line.get_ydata()[0] for line in axes.lines if "threshold" in line.get_label()] == [59.2, 58.8]
    assert axes.get_ylim()[0] < 58.8 and axes.get_ylim()[1] > 60


def test_the_cost_curve_marks_the_recommendation_and_no_other_point(awkward_study):
    chosen = awkward_study.comparison.dispatches["dynamic"]
    lines = cost_figure(awkward_study.requirement, chosen).axes[0].lines
    assert [line.get_label().split(",")[0] for line in lines if len(line.get_xdata()) == 1] == ["Recommended"]


def test_the_recommended_dispatch_is_drawn_on_the_curves_scale(awkward_study):
    chosen = awkward_study.comparison.dispatches["dynamic"]
    marker = cost_figure(awkward_study.requirement, chosen).axes[0].lines[0]
    assert marker.get_xydata()[0] == pytest.approx([chosen.summary["reserve_mw"], 30_140 - 30_000])


def test_plotting_without_traces_says_so(awkward_study):
    simulation = awkward_study.all_outages
    with pytest.raises(InputError, match="no frequency traces"):
        replace(simulation, frequency=simulation.frequency[["time_s"]]).plot()


def test_a_figure_shows_in_a_notebook_without_pyplot():
    code = (
        "import sys; from dynsr.report.style import new_figure;"
        "assert new_figure('a')._repr_png_()[1:4] == b'PNG'; assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
