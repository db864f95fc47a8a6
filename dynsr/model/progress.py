"""Long work reports what it is doing: to the logger `dynsr`, and to a terminal or notebook that watches."""

import logging
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, TypeVar

from dynsr.model.reporting import reports

T = TypeVar("T")

log = logging.getLogger("dynsr")


class Step(NamedTuple):
    message: str
    done: int = 0
    total: int | None = None
    loop: object = None
    """Tells one count from another that runs inside it."""

    def __str__(self) -> str:
        return (
            f"{self.message}: {self.done:,} of {self.total:,}"
            if self.total and self.message
            else self.message
        )


watchers: list[Callable[[Step], None]] = []
"""Only the last is told."""


def progress(message: str, done: int | None = None, total: int | None = None) -> None:
    """Say what is being done and, in a loop, that `done` of `total` like tasks are finished.

    Report 0 before the first task, which starts the clock, and `total` after the last, which ends the bar.
    Until then the bar belongs to the calling module: counts from others only show beside it.
    """
    _tell(Step(message, done or 0, total, sys._getframe(1).f_code.co_filename))


def counting(items: Collection[T], message: str | Callable[[T], str]) -> Iterator[T]:
    """Each of `items`, with `progress` for the loop. The bar ends however the loop does."""
    loop, total = object(), len(items)
    try:
        for done, item in enumerate(items):
            _tell(Step(message if isinstance(message, str) else message(item), done, total, loop))
            yield item
    finally:
        _tell(Step("", total, total, loop))


def notebook() -> Any:
    """The IPython shell, if this is a notebook's kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def _tell(step: Step) -> None:
    if log.level > logging.INFO:
        return
    if step.message:
        log.info(str(step))
    if watchers:
        watchers[-1](step)
    elif notebook():
        reports().notebook_bar()(step)
