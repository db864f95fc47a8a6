"""The 33-bus day on the AC network with deliverable reserve, beside the 20 minutes that the thesis reports.

The thesis' time is from other hardware and its own, unpublished inputs, so the ratio is only a guide.
"""

import time

import dynsr

THESIS_S = 20 * 60


def measure() -> list[dict]:
    rows = []
    for scenario in range(1, 6):
        start, start_cpu = time.perf_counter(), time.process_time()
        result = dynsr.market(f"thesis-33-bus-{scenario}", network="ac", deliverable=True)
        taken_s, cpu_s = time.perf_counter() - start, time.process_time() - start_cpu
        figures = f"{taken_s:.0f} s, {cpu_s:.0f} s of CPU, gap {result.summary['gap']:.3%}"
        rows.append(
            {
                "work": f"The 33-bus day, scenario {scenario}: read, cleared and audited ({figures})",
                "beside": "the thesis' 20 minutes",
                "ratio": taken_s / THESIS_S,
                "goal": "at most 0.05",
            }
        )
    return rows
