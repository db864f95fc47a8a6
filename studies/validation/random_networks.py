"""Seeded random networks, built with pandapower's and PyPSA's own functions. All their data are generated."""

from typing import Any

import numpy as np


def _links(chance: np.random.Generator, buses: int) -> list[tuple[int, int]]:
    """A tree, and a few meshes."""
    tree = [(int(chance.integers(bus)), bus) for bus in range(1, buses)]
    return tree + [tuple(chance.choice(buses, 2, replace=False).tolist()) for _ in range(buses // 2)]


def pandapower_network(seed: int) -> Any:
    import pandapower as pp

    chance, net = np.random.default_rng(seed), pp.create_empty_network()
    between, count = chance.uniform, int(chance.integers(4, 10))

    def sometimes(share: float) -> bool:
        return bool(chance.random() < share)

    def anywhere() -> int:
        return int(chance.integers(count))

    pp.create_buses(net, count, 110)
    limit = {"max_loading_percent": between(60, 100)} if sometimes(0.7) else {}
    for number, ends in enumerate(_links(chance, count)):
        line = pp.create_line(
            net, *ends, between(5, 40), "149-AL1/24-ST1A 110.0", parallel=1 + sometimes(0.2), **limit
        )
        if number >= count - 1 and sometimes(0.3):
            pp.create_switch(net, ends[sometimes(0.5)], line, "l", closed=False)
    low = pp.create_bus(net, 20)
    iron = (30, 0.1) if sometimes(0.3) else (0, 0)
    taps = {"tap_side": chance.choice(["hv", "lv"]), "tap_pos": int(chance.integers(-3, 4)), "tap_neutral": 0}
    taps |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio", "shift_degree": 150}
    pp.create_transformer_from_parameters(net, anywhere(), low, 63, 110, 20, 0.3, 12, *iron, **taps, **limit)
    joined = pp.create_bus(net, 20)
    pp.create_switch(net, low, joined, "b")
    pp.create_load(net, joined, between(5, 20), 2)
    for bus in range(count):
        in_service = not sometimes(0.1)
        pp.create_load(
            net, bus, between(10, 40), between(0, 8), scaling=between(0.7, 1.2), in_service=in_service
        )
    if sometimes(0.3):
        pp.create_load(net, pp.create_bus(net, 110, in_service=False), 9)
    if sometimes(0.3):
        pp.create_shunt(net, anywhere(), -5, 0.2, step=2, max_step=2)
    if sometimes(0.3):
        pp.create_ward(net, anywhere(), 4, 1, 0, 0)
    if sometimes(0.2):
        pp.create_asymmetric_load(net, anywhere(), 1, 2, 3)
    if sometimes(0.2):
        pp.create_impedance(net, 0, count - 1, 0.005, 0.03, 40)
    if sometimes(0.1):
        pp.create_dcline(net, 1, count - 1, 8, 2, 0.1, 1.02, 1.02, max_p_mw=20)

    def price(table: str, index: int, **more: float) -> None:
        pp.create_poly_cost(net, index, table, between(10, 80), **more)

    if sometimes(0.25):
        price("gen", pp.create_gen(net, 0, 0, 1.02, slack=True, slack_weight=1, min_p_mw=-300, max_p_mw=500))
    else:
        price("ext_grid", pp.create_ext_grid(net, 0, 1.02, **({"max_p_mw": 500} if sometimes(0.6) else {})))
    if sometimes(0.3):
        price("ext_grid", pp.create_ext_grid(net, 2, 1.02, between(-1, 1), min_p_mw=-200, max_p_mw=300))
    distributed, stepped = sometimes(0.25), sometimes(0.3)
    for _ in range(int(chance.integers(2, 5))):
        limits = {"min_p_mw": chance.choice([0, 5]), "max_p_mw": 120, "controllable": not sometimes(0.2)}
        gen = pp.create_gen(
            net, anywhere(), between(20, 40), 1.02, slack_weight=distributed * between(0, 0.5), **limits
        )
        if stepped:
            pp.create_pwl_cost(net, gen, "gen", [[0, 30, between(10, 30)], [30, 120, between(30, 80)]])
        elif not sometimes(0.1):
            price("gen", gen, cp0_eur=between(0, 200), cp2_eur_per_mw2=between(0, 0.1))
    pp.create_sgen(net, anywhere(), between(0, 15), 1, scaling=0.8, controllable=False)
    if sometimes(0.5):
        price(
            "sgen", pp.create_sgen(net, anywhere(), 10, controllable=True, min_p_mw=0, max_p_mw=25, type="WP")
        )
    if sometimes(0.4):
        limits = {"min_p_mw": -10, "max_p_mw": 10, "controllable": sometimes(0.5)}
        store = pp.create_storage(net, anywhere(), between(-8, 8), 60, soc_percent=50, **limits)
        if limits["controllable"]:
            pp.create_poly_cost(net, store, "storage", -between(10, 80))
    if distributed:
        pp.set_user_pf_options(net, distributed_slack=True)
    return net


def pypsa_network(seed: int) -> Any:
    import pandas as pd
    import pypsa

    chance, n = np.random.default_rng(seed), pypsa.Network()
    between, count, periods = chance.uniform, int(chance.integers(3, 7)), int(chance.choice([1, 4]))

    def sometimes(share: float) -> bool:
        return bool(chance.random() < share)

    def anywhere() -> str:
        return f"b{chance.integers(count)}"

    def changing(low: float, high: float, share: float = 1.0) -> Any:
        return pd.Series(between(low, high, periods), n.snapshots) if sometimes(share) else between(low, high)

    if periods > 1:
        step_h = int(chance.choice([1, 1, 3]))
        n.set_snapshots(pd.date_range("2030-01-01", periods=periods, freq=f"{step_h}h"))
        n.snapshot_weightings.loc[:, :] = float(step_h)
    n.add("Bus", [f"b{bus}" for bus in range(count)], v_nom=380)
    for number, (start, end) in enumerate(_links(chance, count)):
        kind = {"type": "Al/St 240/40 4-bundle 380.0", "length": between(30, 200)} if sometimes(0.4) else {}
        ratings = {"s_nom": between(100, 400), "s_max_pu": between(0.7, 1)}
        n.add(
            "Line", f"l{number}", bus0=f"b{start}", bus1=f"b{end}", x=between(5, 40), r=1, **kind, **ratings
        )
    n.add("Bus", "low", v_nom=110)
    taps = {"tap_ratio": between(0.95, 1.05), "tap_side": int(sometimes(0.5))}
    n.add("Transformer", "t", bus0=anywhere(), bus1="low", x=0.1, r=0.002, s_nom=300, **taps)
    n.add("Load", "town", bus="low", p_set=changing(20, 60))
    for bus in range(count):
        n.add("Load", f"d{bus}", bus=f"b{bus}", p_set=changing(40, 150, 0.7), active=not sometimes(0.1))
        n.add(
            "Generator",
            f"peak{bus}",
            bus=f"b{bus}",
            carrier="OCGT",
            p_nom=400,
            marginal_cost=between(80, 120),
        )
    floor = {"p_min_pu": 0.1} if sometimes(0.4) else {}
    n.add(
        "Generator",
        "coal",
        bus=anywhere(),
        carrier="coal",
        p_nom=300,
        marginal_cost=changing(15, 90, 0.4),
        **floor,
    )
    n.add("Generator", "wind", bus=anywhere(), carrier="onwind", p_nom=150, p_max_pu=changing(0, 1))
    if sometimes(0.3):
        n.add("Generator", "chp", bus=anywhere(), p_nom=60, marginal_cost=130, p_set=changing(10, 30, 0.5))
    if sometimes(0.3):
        costs = {"marginal_cost": 30, "stand_by_cost": between(100, 4000)}
        n.add(
            "Generator",
            "cc",
            bus=anywhere(),
            carrier="CCGT",
            p_nom=100,
            p_min_pu=0.4,
            committable=True,
            **costs,
        )
    if sometimes(0.3):
        sizes = {"p_nom_extendable": True, "p_nom_max": 80, "capital_cost": between(0, 150)}
        n.add("Generator", "pv", bus=anywhere(), carrier="solar", p_max_pu=changing(0, 1), **sizes)
    if sometimes(0.4):
        flow = {"p_set": changing(0, 30, 0.5)} if sometimes(0.5) else {}
        flow |= {"bus2": "low", "efficiency2": 0.2} if sometimes(0.4) else {}
        n.add("Link", "dc", bus0="b0", bus1=f"b{count - 1}", p_nom=60, efficiency=0.75, **flow)
    if sometimes(0.3):
        n.add("Bus", "fuel", carrier="gas")
        n.add("Generator", "well", bus="fuel", carrier="gas", p_nom=1e4, marginal_cost=between(10, 40))
        n.add("Link", "turbine", bus0="fuel", bus1=anywhere(), carrier="OCGT", p_nom=200, efficiency=0.4)
    if sometimes(0.25):
        water = {"p_min_pu": 0, "max_hours": 100, "inflow": between(5, 40), "cyclic_state_of_charge": True}
        n.add(
            "StorageUnit", "dam", bus=anywhere(), carrier="hydro", p_nom=80, efficiency_dispatch=0.9, **water
        )
    if sometimes(0.25):
        charge = {"cyclic_state_of_charge": sometimes(0.5), "state_of_charge_initial": 20, "marginal_cost": 2}
        n.add("StorageUnit", "store", bus=anywhere(), carrier="battery", p_nom=40, max_hours=4, **charge)
    return n
