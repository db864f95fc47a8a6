"""The frequency limits that a dispatch was held to, which its summary records."""

from collections.abc import Mapping
from typing import Any

from dynsr.model.words import how_often, joined

LIMITS = {
    "min_nadir_hz": ("worst_nadir_hz", "a nadir of at least {:g} Hz (worst {:.3f})"),
    "max_rocof_hz_s": ("worst_rocof_hz_s", "a fall of at most {:g} Hz/s (worst {:.3f})"),
    "min_settled_hz": ("worst_settled_hz", "a settled frequency of at least {:g} Hz (worst {:.3f})"),
}


def limits_answer(summary: Mapping[str, Any]) -> list[str]:
    held = [
        words.format(summary[name], abs(summary[worst]))
        for name, (worst, words) in LIMITS.items()
        if summary.get(name) is not None and summary[worst] is not None
    ]
    if summary.get("min_settled_hz") and summary["worst_settled_hz"] is None and summary["worst_nadir_hz"]:
        held.append(
            f"at least {summary['min_settled_hz']:g} Hz in the troughs of a swing that does not die away"
        )
    held += ["no load shedding"] * bool(summary.get("no_shedding"))
    if not held:
        return []
    if not summary.get("limits_hold_in_ranges", True):
        return [
            f"With the data as stated, every credible outage keeps to the limits: {joined(held)}. Within "
            f"their ranges, a limit would be broken {how_often(summary['limit_breaks_per_year'])}."
        ]
    corner = " They hold at the worst corner of the ranges too." if summary.get("with_uncertainty") else ""
    return [f"Every credible outage keeps to the limits: {joined(held)}.{corner}"]
