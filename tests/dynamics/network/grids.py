"""Small networks typed by hand, with invented data."""

from dynsr import Branch, Bus, Device, Governor, System, Unit
from dynsr.dynamics.network.devices import DEVICES
from tests.systems import governor

SAMPLES = {
    "gencls": "0.002 0.3",
    "genrou": "6 0.04 0.6 0.06 1.8 1.7 0.3 0.55 0.22 0.15 0.08 0.35 0.003",
    "gensal": "6 0.05 0.07 1 0.65 0.3 0.22 0.15 0.1 0.35 0.003",
    "sexs": "0.2 5 80 0.05 -3 2.4",
    "scrx": "0.2 5 80 0.05 -3 4 0 10",
    "ieeet1": "0.02 50 0.05 3 -3 0 0.5 0.06 1 0 1.5 0.05 3.5 0.4",
    "ieeet2": "0.02 200 0.04 5 -4 1 0.44 0.07 2 0.44 1.5 0.05 3.5 0.4",
    "stab2a": "1.1 2 0.3 1.5 0.55 0.9 0.02 0.03",
    "ieeex1": "0.02 50 0.05 2 1 2.6 -3 1 0.5 0.06 1 0 1.5 0.05 3.5 0.4",
    "exst1": "0.02 0.2 -0.2 1 8 200 0.03 3 -3 0.05 0.01 1",
    "esst1a": "1 2 0.02 0.2 -0.2 1 8 0.5 0.3 200 0.03 6 -6 5 -4 0.05 0.01 1 2 2.1",
    "esst3a": "0.02 0.2 -0.2 8 1 6 100 0.02 10 -10 1 6 0.4 7 0.2 0.08 5.8 10 0.4 1 0",
    "esst4b": "0.02 15 4 4 -4 0.02 1 3 1 -0.87 0.2 6 0.2 8 0.1 0.1 0",
    "exac1": "0.02 1 0.5 300 0.03 6 -6 0.8 0.03 1 0.2 0.38 1 3.1 0.03 4.2 0.1",
    "esac1a": "0.02 1 0.5 300 0.03 14 -14 0.8 0.03 1 0.9 0.38 1 3.1 0.03 4.2 0.1 8 -5",
    "exac2": "0.02 0 0 400 0.02 8 -8 4 40 -40 0.6 4 0.5 0.03 1 0.28 0.35 1 6 3.3 0.01 4.4 0.04",
    "esac6a": "0.02 500 5 0.2 9 3 75 -75 44 -36 1 4.6 20 75 0.08 0.02 0.17 1.2 1 5.5 0.04 7.4 0.2",
    "expic1": "0.02 2 3 1 -0.9 0.02 0.1 0.2 1 -0.9 0.05 1 0.05 7 0 1 0.2 3 0.05 4 0.2 6 0.2 0.08",
    "ieeest": "1 0.06 0.002 0.02 0 0.01 0.001 0.2 0.04 0.2 0.04 5 5 8 0.05 -0.05 1.2 0.6",
    "st2cut": "2 3 5 -0.3 0.02 0.05 5 5 0.2 0.05 0.2 0.05 0 0 0.05 -0.05 0.3 -0.3",
    "pss2a": "1 3 5 1 10 10 0 10 0 10 1.25 1 0.5 0.1 10 0.15 0.03 0.15 0.03 0.1 -0.1",
    "regca": "1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 99 -99 0.7",
    "reecb": "0 1 1 0 0.5 1.3 0.02 -0.01 0.01 1 1 -1 0 0.05 0.6 -0.6 1.1 0.9 0.1 0.5 1 20 "
    "0.02 9 -9 1 -1 1.1 0.02",
    "reeca": "1 0 0 0 1 0.5 1.3 0.02 -0.01 0.01 1 1 -1 0 0 0 0 0.05 0.6 -0.6 1.1 0.9 0 0 0 0 0 "
    "0.02 9 -9 1 -1 1.1 0.02 0.2 0.5 0.6 0.8 0.9 1 1.1 1 0.2 0.2 0.6 0.3 0.9 0.5 1.1 0.8",
    "repcq": "1 1 0.05 2 3 0 0.15 0.7 0.01 0.05 0.04 0.1 -0.1 0 0 0.5 -0.5",
    "regfma": "1 1 0.03 0.03 0.03 1.5 1.2 0 0.9 -0.9 0.6 -0.6 0.02 0.05 0.01 0.1 0.5 5 0 5 0 0.15",
    "regfmb": "0.02 0.05 0 5 1.3 0 1.5 0 0.15",
}
SAMPLES |= {"genroe": SAMPLES["genrou"], "gensae": SAMPLES["gensal"]}
SAMPLES |= dict.fromkeys(("exdc2", "esdc1a", "esdc2a"), SAMPLES["ieeex1"])


def device(unit, model, **changes):
    values = dict(zip(DEVICES[model].parameters, map(float, SAMPLES[model].split()), strict=True))
    return Device(unit, model, values | changes)


def machine(name, bus, p_mw, mva, **changes):
    return Unit(
        name, bus, "steam", mva, 0.0, **{"mva": mva, "h_s": 4.0, "p_mw": p_mw, "v_set_pu": 1.02} | changes
    )


def triangle(*more, devices=(), governors=(), **settings):
    """A and B carry the load at bus 3 with S, which is the one to trip, and any more units."""
    units = (
        machine("A", "1", 150, 300),
        machine("B", "2", 100, 200),
        machine("S", "3", 30, 50, q_min_mvar=5, q_max_mvar=5),
        *more,
    )
    return System(
        units,
        (Bus("1", 0.0, slack=True), Bus("2", 0.0), Bus("3", sum(unit.p_mw for unit in units), 60.0)),
        tuple(Branch(*ends, 0.08, 0.008, 0.02) for ends in ("12", "13", "23")),
        governors=(governor("A", "tgov1"), governor("B", "tgov1"), Governor("S", "none"), *governors),
        devices=tuple(devices),
        **settings,
    )
