"""The picture of docs/how-to/simulate.md: every outage of the verified dispatch of `rts24`."""

import dynsr
from studies.places import save_figure


def main() -> None:
    system = dynsr.load("rts24")
    response = dynsr.simulate(system, dispatch=dynsr.dispatch(system, "verified"))
    print(response.outages.nsmallest(6, "nadir_hz").round(3).to_string(index=False))
    save_figure("post_outage_frequency", response.plot(), dpi=110)


if __name__ == "__main__":
    main()
