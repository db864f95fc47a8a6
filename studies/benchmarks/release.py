"""Commands beside a release, in processor time. `python -m studies.benchmarks.release NAME` runs some."""

import os
import subprocess
import sys
import tempfile

from studies.places import DATA, ROOT, RTS_GMLC

RELEASE, LATER = "4ea5b71", dict.fromkeys(("size", "check", "cached", "first"), "a1ceaeb")
"""Release 0.1.0, and the later one for work that it could not do, and for the short waits."""
TEXAS, STALL = DATA / "psse" / "activsg2000", DATA.parent / "cases" / "answers"
DAY = ["schedule", RTS_GMLC, "--min-nadir", "59.3", "--start"]
DIESELS = [STALL / "six_diesels", "--overlay", STALL / "battery_3mw.csv", "--time", "2026-03-10 12:00"]
GRID = [TEXAS / "ACTIVSg2000.RAW", "--dyr", TEXAS / "ACTIVSg2000_dynamics.dyr"]
HOUR = ["dispatch", RTS_GMLC, "--method", "verified"]
YEAR = [DATA.parent / "cases" / "islands" / "year"]
SIZES = "--cost-per-mw-year 150000 --cost-per-mwh-year 130000 --mw 0,1,2 --hours 0.5 --typical-days 4"
WORK = {
    "size": (
        "`size` of an island's battery",
        ["size", *YEAR, "--unit", "BESS", "--no-shedding", "--workers", "1", *SIZES.split()],
        "0.33 or less",
    ),
    "check": ("`check island`", ["check", "island"], "0.5 or less"),
    "first": ("`study` of `peru`, with an empty cache", ["study"], "1 or less"),
    "cached": ("`study` of `peru`, second run", ["study"], "0.5 or less"),
    "diesels": ("`dynamic` on six diesels and a battery", ["dispatch", *DIESELS], "0.033 or less"),
    "hour": ("`verified` on an hour of RTS-GMLC", HOUR, "3 or less"),
    "spring": ("RTS-GMLC on 14 April, above 59.3 Hz", [*DAY, "2020-04-14"], "0.25 or less"),
    "summer": ("RTS-GMLC on 15 July, above 59.3 Hz", [*DAY, "2020-07-15"], "0.25 or less"),
    "texas": ("`study` of ACTIVSg2000", ["study", *GRID], "0.1 or less"),
}


def processor_s(tree: str, arguments: list, cache: str = "") -> float:
    """Of the whole command, with the dynsr of that source tree, and any cache of its own."""
    with tempfile.TemporaryDirectory() as out:
        command, before = [sys.executable, "-m", "dynsr", *map(str, arguments), "--out", out], os.times()
        env = os.environ | {"PYTHONPATH": tree, "DYNSR_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        env |= {"DYNSR_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""} if cache else {}
        subprocess.run(command, cwd=tree, env=env, check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def runs(name: str, arguments: list) -> list[list]:
    """One that fills the caches, and the one that counts. Only a second study may use stored results."""
    if name == "first":
        return [["check", "peru"], arguments]
    if name in ("check", "cached"):
        return [arguments, arguments]
    given = next((words for words in (GRID, DIESELS, YEAR) if words[0] in arguments), [RTS_GMLC])
    return [["dispatch", *given, "--method", "economic", "--requirement", "0"], [*arguments, "--no-cache"]]


def measure(names: list[str] | None = None):
    for name in names or WORK:
        (work, arguments, goal), commit = WORK[name], LATER.get(name, RELEASE)
        if not all(word.exists() for word in arguments if not isinstance(word, str)):
            continue
        with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as cache:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-xC", release], input=archive, check=True)
            old_s, new_s = (
                [processor_s(tree, words, f"{cache}/{own}") for words in runs(name, arguments)][1]
                for own, tree in {"old": release, "new": str(ROOT)}.items()
            )
        beside = f"release {'0.1.0' if commit == RELEASE else commit}: {old_s:.1f} s (time)"
        yield {"work": f"{work}: {new_s:.1f} s", "beside": beside, "ratio": new_s / old_s, "goal": goal}


if __name__ == "__main__":
    for row in measure(sys.argv[1:]):
        print(f"{row['work']}; {row['beside']}; {row['ratio']:.3f}, for a goal of {row['goal']}", flush=True)
