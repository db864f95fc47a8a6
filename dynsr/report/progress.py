"""How far long work has come and how long is left, and the bar that shows it in a notebook."""

import re
import time
from collections.abc import Callable
from functools import cache
from html import escape
from typing import Any

from dynsr.model.progress import Step, notebook

REDRAW_AFTER_S = 0.25


class Tracker:
    """Follows the outermost count, and the latest step inside it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.count: Step | None = None
        self.doing = ""
        self._first_done, self._began_s = 0, 0.0
        self._end_s: float | None = None
        self._told_s: dict[str, float] = {}

    def follow(self, step: Step) -> None:
        count, now_s = self.count, self._clock()
        if step.total is None or (count is not None and count.loop != step.loop):
            self.doing = str(step)
        elif step.done >= step.total:
            self.count, self.doing = None, str(step)
        else:
            if count is None or step.done < count.done or step.done == self._first_done:
                self._first_done, self._began_s, self._end_s = step.done, now_s, None
            elif step.done > count.done:
                each_s = (now_s - self._began_s) / (step.done - self._first_done)
                self._end_s = now_s + each_s * (step.total - step.done)
            self.count, self.doing = step, ""

    @property
    def headline(self) -> str:
        """An estimate that has run out is dropped, as it was wrong."""
        if self.count is None:
            return self.doing
        left_s = 0.0 if self._end_s is None else self._end_s - self._clock()
        return f"{self.count}, about {_duration(left_s)} left" if left_s >= 1 else str(self.count)

    @property
    def detail(self) -> str:
        return "" if self.count is None else self.doing

    def is_news(self, text: str, repeat_after_s: float) -> bool:
        """Words that differ from earlier ones only in their numbers are news now and then."""
        words, now_s = re.sub(r"[\d.,]+", "", text), self._clock()
        if not text or (words in self._told_s and now_s < self._told_s[words] + repeat_after_s):
            return False
        self._told_s[words] = now_s
        return True


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


class NotebookBar:
    """One output that is redrawn in place, and emptied when the cell ends. It needs no widgets."""

    def __init__(self) -> None:
        self._tracker = Tracker()
        self._output: Any = None

    def __call__(self, step: Step) -> None:
        from IPython.display import display

        tracker, before = self._tracker, self._tracker.count
        tracker.follow(step)
        has_ended = before is not None and tracker.count is None
        if not (tracker.is_news(step.message, REDRAW_AFTER_S) or has_ended):
            return
        count = tracker.count
        bar = "" if count is None else f'<progress value="{count.done}" max="{count.total}"></progress> '
        detail = f'<span style="opacity:.65">{escape(tracker.detail)}</span>'
        forms = {
            "text/plain": tracker.headline,
            "text/html": f"<div>{bar}{escape(tracker.headline)} {detail}</div>",
        }
        if self._output is None:
            self._output = display(forms, raw=True, display_id=True)
        else:
            self._output.update(forms, raw=True)

    def clear(self, _cell: object = None) -> None:
        if self._output is not None:
            self._output.update({"text/plain": "", "text/html": ""}, raw=True)
        self._tracker, self._output = Tracker(), None


@cache
def notebook_bar() -> NotebookBar:
    bar = NotebookBar()
    notebook().events.register("post_run_cell", bar.clear)
    return bar
