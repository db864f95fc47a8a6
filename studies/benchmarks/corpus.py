"""The search's answers and times on built-in and GENERATED systems, to compare before and after a change.

`python -m studies.benchmarks.corpus record FILE [PATTERN]` runs the dynsr that Python imports, and
`compare BEFORE AFTER` lists what changed.
"""

import json
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import dynsr
from studies.seeded import grid, island, with_day

HOURLY_SHARE, DAILY_SHARE = 1e-3, 1e-2
ISLAND_LIMITS = (
    {"min_nadir_hz": 48.0},
    {"no_shedding": True},
    {"min_nadir_hz": 48.9, "max_rocof_hz_s": 3.0},
    {},
    {"min_settled_hz": 49.3, "uncertainty": False},
)
NADIRS_HZ = {3: 48.0, 5: 48.5, 8: 49.05, 14: 49.1, 30: 49.4, 60: 49.6, 130: 49.8}


def hour(system, method, **options):
    requirement = 0 if method == "economic" else None
    summary = dynsr.dispatch(system, method, requirement, cache=False, **options).summary
    return summary, summary["total_cost" if method in ("dynamic", "verified") else "operating_cost"]


def day(system, method, **options):
    with tempfile.TemporaryDirectory() as store:
        requirement = 0 if method == "economic" else None
        result = dynsr.schedule(
            system, method=method, requirement=requirement, workers=1, store=store, cache=False, **options
        )
    if result.days["total_cost"].isna().any():
        raise dynsr.InfeasibleError(result.days["status"][0])
    hours = result.hours
    summary = {
        "collapses": hours["collapses"].sum(),
        "limits_hold_in_ranges": hours["limits_hold_in_ranges"].all(),
    }
    return summary, result.summary["total_cost" if method in ("dynamic", "verified") else "operating_cost"]


def market(system, _, **options):
    summary = dynsr.secure_market(None, system, **options).summary
    return summary, summary["bid_cost"]


def cases() -> Iterator[tuple[str, partial]]:
    def case(kind, name, system, method, options):
        words = " ".join(f"{key}={value}" for key, value in options.items())
        return f"{kind.__name__} {name} {method} {words}".strip(), partial(kind, system, method, **options)

    for name, nadir_hz in (("island", 48.9), ("rts24", 58.8), ("peru", 58.0), ("diesels", 48.0)):
        system = dynsr.load(name)
        yield case(hour, name, system, "verified", {})
        for method in ("equal", "economic", "largest-unit", "dynamic", "verified"):
            yield case(hour, name, system, method, {"min_nadir_hz": nadir_hz})
        yield case(market, name, system, "", {"min_nadir_hz": nadir_hz})
        for method in ("dynamic", "verified") if name in ("island", "diesels") else ():
            yield case(day, name, system, method, {"min_nadir_hz": 48.5})
    for seed in range(15):
        system, name, limits = island(seed, 3 + seed % 3), f"island{seed}", ISLAND_LIMITS[seed % 5]
        for method in ("economic", "verified") if limits else ("dynamic", "verified"):
            yield case(hour, name, system, method, limits)
        if seed < 10:
            yield case(day, name, with_day(system), ("economic", "dynamic", "verified")[seed % 3], limits)
        if limits:
            yield case(market, name, system, "", limits)
    for count, nadir_hz in NADIRS_HZ.items():
        for seed in range(2 if count < 60 else 1):
            system, name = grid(seed, count, 1 + 2 * seed, battery=bool(seed)), f"grid{seed}x{count}"
            limits = {"min_nadir_hz": nadir_hz}
            yield case(hour, name, system, "economic", limits)
            yield case(hour, name, system, "verified", {"uncertainty": not seed})
            if count <= 30:
                yield case(hour, name, system, "verified", limits)
                yield case(market, name, system, "", limits)
            if count <= 60:
                yield case(day, name, with_day(system, 24 if count == 60 else 4), "economic", limits)
    on_network = {"min_nadir_hz": 48.6, "model": "network", "horizon_s": 12}
    for method in ("economic", "verified"):
        yield case(hour, "grid1x5", grid(1, 5, 3), method, on_network)
    yield case(day, "grid1x5", with_day(grid(1, 5, 3), 4), "economic", on_network)


def record(file: str, pattern: str = "") -> None:
    with Path(file).open("w") as rows:
        for name, run in cases():
            if not re.search(pattern, name):
                continue
            # The kernel is compiled for each mix of governors, which is no part of the search's time.
            system = run.args[0]
            model = {key: value for key, value in run.keywords.items() if key in ("model", "horizon_s")}
            dynsr.dispatch(system, "economic", 0, **model)
            began_s = time.process_time()
            try:
                summary, cost = run()
                row = {"cost": cost, "collapses": int(summary.get("collapses", 0))}
                row["in_ranges"] = bool(summary["limits_hold_in_ranges"])
            except dynsr.DynsrError as error:
                row = {"refused": str(error)}
            print(
                json.dumps({"case": name, **row, "s": time.process_time() - began_s}), file=rows, flush=True
            )


def compare(before: str, after: str) -> None:
    old, new = (pd.read_json(file, lines=True).set_index("case") for file in (before, after))
    both = old.add_suffix("_old").join(new, how="inner")
    kind, rise = both.index.str.split().str[0], both["cost"] / both["cost_old"] - 1
    less = (both["collapses"] > both["collapses_old"]) | (both["in_ranges"] < both["in_ranges_old"])
    more = (both["collapses"] < both["collapses_old"]) | (both["in_ranges"] > both["in_ranges_old"])
    allowed = pd.Series(HOURLY_SHARE, both.index).mask(kind == "day", DAILY_SHARE)
    changes = {
        "Newly refused": both["cost"].isna() & both["cost_old"].notna(),
        "Less secure": less,
        "Costlier": (rise > allowed) & ~more,
        "Newly answered": both["cost"].notna() & both["cost_old"].isna(),
        "More secure": more,
        "Cheaper": (rise < -allowed) & ~less,
        "Refused by both": both["cost"].isna() & both["cost_old"].isna(),
        "Over 20 % and 1 s slower": both["s"] > (1.2 * both["s_old"]).clip(lower=both["s_old"] + 1),
    }
    for title, chosen in changes.items():
        print(f"{title}: {chosen.sum()} of {len(both)}")
        for name, row in both[chosen].iterrows():
            print(f"    {name}: {100 * rise[name]:+.2f} %, {row['s_old']:.1f} s to {row['s']:.1f} s")
    print(both.groupby(kind)[["s_old", "s"]].sum().assign(ratio=lambda t: t["s"] / t["s_old"]).round(2))


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:])
