"""An hour of RTS-GMLC with the flows after every outage held, beside the plain dispatch. Needs the data."""

import time

from studies.places import RTS_GMLC

METHODS = ("dynamic", "verified")


def seconds(system, method: str, **options) -> float:
    import dynsr

    began_s = time.process_time()
    dynsr.dispatch(system, method, cache=False, **options)
    return time.process_time() - began_s


def measure() -> list[dict]:
    import dynsr

    if not RTS_GMLC.is_dir():
        return []
    system, rows = dynsr.load(RTS_GMLC), []
    seconds(system, "economic", requirement=0, line_outages=True)  # compiles the kernel, for splits too
    seconds(system, "economic", requirement=0)
    for method in METHODS:
        plain_s, held_s = (
            seconds(system, method),
            seconds(system, method, deliverable=True, line_outages=True),
        )
        rows.append(
            {
                "work": f"RTS-GMLC's peak by {method}, deliverable, with line outages: {held_s:.1f} s",
                "beside": f"the plain dispatch: {plain_s:.1f} s",
                "ratio": held_s / plain_s,
                "goal": "3 or less",
            }
        )
    return rows


if __name__ == "__main__":
    print(*measure(), sep="\n")
