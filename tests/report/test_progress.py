import io
import logging
import re

import pytest
from rich.console import Console

import dynsr
from dynsr.dynamics.network.runner import LANES
from dynsr.model.progress import Step, counting, log, progress, watchers
from dynsr.report import terminal
from dynsr.report.progress import Tracker
from tests.dynamics.network.grids import triangle
from tests.scheduling.cases import through_time, unit


@pytest.fixture
def steps():
    watchers.append((told := []).append)
    yield told
    watchers.pop()


def headlines(*timed_steps):
    now_s = [0.0]
    tracker, shown = Tracker(lambda: now_s[0]), []
    for now_s[0], step in timed_steps:
        tracker.follow(step)
        shown.append(tracker.headline)
    return shown


def test_the_time_left_follows_the_pace_and_is_dropped_once_it_has_run_out():
    assert headlines(
        (100, Step("Days", 0, 10)),
        (160, Step("Days", 1, 10)),
        (200, Step("Days", 8, 10)),
        (210, Step("Committing")),
        (300, Step("Committing")),
        (310, Step("Done", 10, 10)),
    ) == [
        "Days: 0 of 10",
        "Days: 1 of 10, about 9 min left",
        "Days: 8 of 10, about 25 s left",
        "Days: 8 of 10, about 15 s left",
        "Days: 8 of 10",
        "Done: 10 of 10",
    ]


def test_a_loop_inside_another_leaves_the_bar_to_the_outer_one(steps):
    progress("Sizes", 0, 2)
    list(counting("ab", "Days"))
    progress("Sizes", 1, 2)
    assert headlines(*enumerate(steps)) == ["Sizes: 0 of 2"] * 4 + ["Sizes: 1 of 2, about 4 s left"]


def test_a_loop_that_fails_ends_its_bar(steps):
    with pytest.raises(ZeroDivisionError):
        for divisor in counting([1, 0, 2], "Dividing"):
            divmod(1, divisor)
    assert headlines(*enumerate(steps))[-1] == ""


def test_days_found_saved_are_no_part_of_the_pace(steps, tmp_path):
    system = through_time([unit("A", 100, 10), unit("B", 100, 20)], [50, 60, 55, 65, 52, 62], "12h")
    options = {"method": "economic", "requirement": 5, "store": tmp_path, "workers": 1}
    dynsr.schedule(system, days=2, **options)
    steps.clear()
    dynsr.schedule(system, days=3, **options)
    counts = [(step.done, step.total) for step in steps if step.total is not None]
    assert counts == [(0, 3), (0, 2), (0, 1), (1, 1), (0, 0)]
    assert "Solved 1 daily unit commitment, and found 2 saved" in [step.message for step in steps]


@pytest.mark.parametrize("threads", ["1", "2"])
def test_many_outages_on_the_network_are_counted_and_keep_their_order(steps, monkeypatch, threads):
    monkeypatch.setenv("DYNSR_THREADS", threads)
    rows = tuple(dynsr.Contingency(f"loss {mw}", loss_mw=mw) for mw in range(1, 2 * LANES + 2))
    names = [row.outage for row in rows]
    result = dynsr.simulate(triangle(contingencies=rows), names, horizon_s=0.2, model="network")
    assert result.outages["nadir_hz"].diff().max() < 0
    counted = [(step.done, step.total) for step in steps if step.total]
    assert counted[:4] == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_a_script_is_quiet_unless_it_asks_and_a_log_gets_occasional_lines(capsys):
    def work():
        for _ in counting(range(500), "Sweeping [x]"):
            progress("Dispatching")

    work()
    with dynsr.showing_progress(False):
        work()
    assert capsys.readouterr() == ("", "")
    with dynsr.showing_progress():
        work()
        log.warning("Warning: mind this.")
    assert capsys.readouterr() == ("", "Sweeping [x]: 0 of 500\nWarning: mind this.\n")
    assert not watchers and not log.handlers


def test_logging_gets_the_count(caplog):
    with caplog.at_level(logging.INFO, "dynsr"):
        progress("At 100 %", 1200, 2000)
    assert caplog.messages == ["At 100 %: 1,200 of 2,000"]


def test_a_terminal_gets_a_bar(monkeypatch):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, force_interactive=True, _environ={})
    monkeypatch.setattr(terminal, "Console", lambda **_: console)
    with dynsr.showing_progress():
        progress("Sweeping", 3, 4)
        progress("Dispatching")
    assert re.search(r"━.*Sweeping: 3 of 4.*Dispatching", screen.getvalue(), re.S)
