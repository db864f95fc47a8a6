"""A market of the units' own costs under frequency limits, beside the dispatch under the same limits."""

from itertools import product

import dynsr

CASES = (
    ("rts24", {"min_nadir_hz": 58.8}),
    ("rts24", {"min_nadir_hz": 59.0}),
    ("rts24", {"min_nadir_hz": 59.2}),
    ("rts24", {"max_rocof_hz_s": 0.8}),
    ("island", {"no_shedding": True}),
)


def main() -> None:
    print("| System | Limit | Losses | Market | Dispatch | Difference | Nadir, Hz | Worst corner |")
    for (name, limits), losses in product(CASES, (False, True)):
        system = dynsr.load(name)
        hour = dynsr.dispatch(system, "economic", 0, losses=losses, **limits).summary
        found = dynsr.secure_market(None, system, network="dc", losses=losses, **limits).summary
        cost, other = found["bid_cost"], hour["operating_cost"]
        print(
            f"| `{name}` | {limits} | {'yes' if losses else 'no'} | {cost:,.0f} | {other:,.0f} | "
            f"{100 * (cost / other - 1):+.3f} % | {found['worst_nadir_hz']:.3f} | "
            f"{found['worst_corner_nadir_hz']:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
