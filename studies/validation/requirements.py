"""Requirement tables beside ERCOT's and the Nordic published figures, and beside a separate integrator.

Nothing is tuned. What the publications leave open is assumed here, and listed in docs/methods/validation.md.
"""

from dataclasses import asdict

import numpy as np
import pandas as pd

import dynsr
from dynsr import ResponseProduct
from tests.product_judge import frequency_hz, seeded_product

SEEDED = 12


def table(products: list[ResponseProduct], *lists: object, **options: object) -> pd.DataFrame:
    frame = pd.DataFrame(map(asdict, products))
    return dynsr.requirement_table(frame, products[0].product, *lists, uncertainty=False, **options).table


def ercot() -> None:
    loads = ResponseProduct("LR", trigger_hz=59.7, delay_s=0.416)
    governors = ResponseProduct("PFR", deadband_hz=0.017, full_hz=0.617, lag_s=5)
    for damping, held_mw in ((0, 0), (1, 1150)):
        lists = 1e5, 2750, 30_000, {"PFR": held_mw}
        found = table([loads, governors], *lists, load_damping=damping, min_nadir_hz=59.3)
        after = found["least_inertia_mws"][0] / 1e3
        print(f"ERCOT, damping {damping}, {held_mw} MW of PFR: {after:.1f} GW·s, or {after + 12:.1f} before")


def nordic() -> None:
    ffr = ResponseProduct("FFR", trigger_hz=49.6, delay_s=1.0, sustain_s=30)
    for share, within_s in ((0.5, 5), (0.86, 7.5)):
        fcr = ResponseProduct("FCR_D", deadband_hz=0.1, full_hz=0.5, lag_s=-within_s / np.log(1 - share))
        lists = [1e5, 1.5e5], 1450, 25_000, {"FCR_D": 1450}
        mw = table([ffr, fcr], *lists, load_damping=0.5, initial_hz=49.9, min_nadir_hz=49)["FFR_mw"]
        print(f"Nordic, FCR-D {share:.0%} in {within_s} s: {mw[0]:.0f} MW at 100 GW·s, {mw[1]:.0f} at 150")


def seeded() -> None:
    draws, cases, awards_mw = np.random.default_rng(11), [], []
    options = {"load_damping": 1.5, "takeover_s": 0, "horizon_s": 15, "min_nadir_hz": 49.2}
    for _ in range(SEEDED):
        products = [seeded_product(draws, name) for name in "AB"]
        mw = table(products, 1.4e5, 1320, 25_000, {"B": 200}, **options)["A_mw"][0]
        cases += [products] * 2
        awards_mw += [[0.99 * mw, 200], [1.01 * mw, 200]]
    nadir_hz = frequency_hz(cases, np.array(awards_mw), 1.4e5, 1320, np.full(2 * SEEDED, 750), 15).min(axis=0)
    errors_pct = 1 - 2 * (49.2 - nadir_hz[::2]) / (nadir_hz[1::2] - nadir_hz[::2])
    print(
        f"{SEEDED} seeded pairs of products: within {abs(errors_pct).max():.2f} % of the separate integrator"
    )


if __name__ == "__main__":
    ercot()
    nordic()
    seeded()
