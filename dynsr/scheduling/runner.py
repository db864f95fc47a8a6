"""Runs chains of days side by side, saving each day as it ends and skipping those already saved."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait

from dynsr.model.progress import progress
from dynsr.model.words import counted
from dynsr.runtime import workers
from dynsr.scheduling.day import solve_day
from dynsr.scheduling.jobs import Day, Job
from dynsr.scheduling.store import SavedDays
from dynsr.scheduling.stretches import Chain, Span

TASK = "daily unit commitment"
"""A day that joins two stretches is solved twice, so these may outnumber the days."""


def run(spans: list[Span], store: SavedDays, worker_count: int | None, scheduler: str | None) -> None:
    """Fill in each span's chosen days."""
    apart = [span.apart(stretch) for span in spans for stretch in span.stretches]
    expected = sum(len(span.windows) + len(span.stretches) - 1 for span in spans)
    with workers.pool(len(apart), worker_count, scheduler) as executor:
        runner = _Runner(store, executor, expected)
        progress(f"Solving {TASK}s", 0, expected)
        runner.finish(apart)
        runner.finish(span.foresee_join(stretch) for span in spans for stretch in span.stretches[1:])
        runner.finish(span.join() for span in spans)
    saved = f", and found {len(runner.saved):,} saved" if runner.saved else ""
    # Fewer joins may be needed than were expected, so the bar is ended here.
    progress(f"Solved {counted(len(runner.solved), TASK)}{saved}", 0, 0)


class _Runner:
    def __init__(self, store: SavedDays, executor: Executor | None, expected: int) -> None:
        self.store, self.executor, self.expected = store, executor, expected
        self.solved: set[str] = set()
        self.saved: set[str] = set()
        self._running: dict[Future[Day], tuple[Chain, Job]] = {}

    def finish(self, chains: Iterable[Chain]) -> None:
        ready: deque[tuple[Chain, Day | None]] = deque((chain, None) for chain in chains)
        while ready or self._running:
            while ready:
                self._advance(*ready.popleft())
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                chain, job = self._running.pop(future)
                ready.append((chain, self._save(job, future.result())))

    def _advance(self, chain: Chain, day: Day | None) -> None:
        """Until the chain ends, or waits for a worker."""
        while True:
            try:
                job = next(chain) if day is None else chain.send(day)
            except StopIteration:
                return
            if (day := self.store.find(job.key)) is not None:
                if job.key not in self.solved:
                    self.saved.add(job.key)
                    self._count()
            elif self.executor is None:
                day = self._save(job, solve_day(job))
            else:
                self._running[self.executor.submit(workers.call(solve_day, job))] = chain, job
                return

    def _save(self, job: Job, day: Day) -> Day:
        self.store.write(job.key, day)
        self.solved.add(job.key)
        self._count()
        return day

    def _count(self) -> None:
        """Days found saved take no time, so they are left out of the count that gives the time left."""
        solved, saved = len(self.solved), len(self.saved)
        message = f"Solving {TASK}s" + f", besides {saved:,} found saved" * bool(saved)
        progress(message, solved, max(self.expected - saved, solved))
