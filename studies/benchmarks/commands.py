"""How long a user waits for `dynsr --help`."""

import subprocess
import sys
import time


def wall_s(arguments: list[str], repeats: int) -> float:
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def measure() -> list[dict]:
    more_s = wall_s(["-m", "dynsr", "--help"], 7) - wall_s(["-c", "pass"], 7)
    return [
        {
            "work": "`dynsr --help`",
            "beside": "`python -c pass`, seconds more",
            "ratio": more_s,
            "goal": "0.3 or less",
        }
    ]
