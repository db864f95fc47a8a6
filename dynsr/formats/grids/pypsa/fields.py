"""What becomes of each attribute of each PyPSA component, after the attribute tables of PyPSA 1.2.

An attribute that is read stands with its default, or with its type if it is required. Investment costs have
no effect, since equipment is taken at one size.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dynsr.formats.grids.fields import Fields
from dynsr.formats.grids.pypsa.types import LINE_COLUMNS, TRANSFORMER_COLUMNS

PORT = re.compile(r"bus([2-9]|[1-9]\d+)")
"""A further bus of a link."""
_LABELS = "type carrier sub_network v_nom"
_INVESTMENT = "*_nom_mod *_nom_max capital_cost overnight_cost discount_rate fom_cost terrain_factor weight"
_RESULTS = "p q p0 p1 q0 q1 mu_* status start_up shut_down x_pu* r_pu* g_pu b_pu"
_RESULTS += " r reserve reserve_mw reserve_down reserve_down_mw"  # a user's variables, which `assess` reads


class Component(NamedTuple):
    read: dict[str, Any]
    fields: Fields
    result: str = ""
    """The series that holds its solved power."""


def _component(read: Mapping[str, Any], no_effect: str = "", result: str = "", **unread: object) -> Component:
    columns = {"name": str, **read}
    return Component(columns, Fields(" ".join(columns), f"{_LABELS} {_RESULTS} {no_effect}", unread), result)


def _sized(nominal: str) -> dict[str, Any]:
    sizes = {nominal: 0.0, f"{nominal}_min": 0.0, f"{nominal}_opt": 0.0, f"{nominal}_set": None}
    return sizes | {f"{nominal}_extendable": False, "active": True, "build_year": 0.0, "lifetime": math.inf}


_BRANCH = _sized("s_nom") | {"bus0": str, "bus1": str, "type": "", "s_max_pu": 1.0, "num_parallel": 1.0}
_BRANCH |= dict.fromkeys("xrgb", 0.0)
_ANGLES: dict[str, Any] = {"v_ang_min": -math.inf, "v_ang_max": math.inf}
_OFFER = _sized("p_nom") | {"carrier": "", "type": "", "p_set": None, "p_min_pu": 0.0, "p_max_pu": 1.0}
_OFFER |= {"marginal_cost": 0.0, "marginal_cost_quadratic": 0.0}
_AT_BUS = {"bus": str, "control": "PQ", "q_set": 0.0, "sign": 1.0}
_COMMITMENT: dict[str, Any] = {"committable": False, "ramp_limit_up": None, "ramp_limit_down": None}
_COMMITMENT |= dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost"), 0.0)
_COMMITMENT |= {"min_up_time": 0.0, "min_down_time": 0.0, "up_time_before": 1.0}
_COMMITMENT |= {"down_time_before": 0.0} | dict.fromkeys(
    ("p_init", "ramp_limit_start_up", "ramp_limit_shut_down")
)
_UPKEEP: dict[str, Any] = {"standing_loss": 0, "marginal_cost_storage": 0}

COMPONENTS = {
    "buses": _component(
        {"v_nom": 1.0, "carrier": "AC", "v_mag_pu_set": 1.0, "v_mag_pu_min": 0.0, "v_mag_pu_max": math.inf},
        "x y unit location country control generator v_mag_pu v_ang marginal_price",
        "marginal_price",
    ),
    "lines": _component(_BRANCH | {"length": 0.0}, _INVESTMENT, **_ANGLES),
    "transformers": _component(
        _BRANCH | {"model": "t", "tap_ratio": 1.0, "tap_side": 0.0, "tap_position": 0.0, "phase_shift": 0.0},
        _INVESTMENT,
        **_ANGLES,
    ),
    "line_types": _component(dict.fromkeys(LINE_COLUMNS, 0.0) | {"f_nom": 50.0}, "*"),
    "transformer_types": _component(dict.fromkeys(TRANSFORMER_COLUMNS, 0.0), "*"),
    "shunt_impedances": _component({"bus": str, "active": True, "g": 0.0, "b": 0.0}, sign=-1),
    "loads": _component({"bus": str, "active": True, "p_set": 0.0, "q_set": 0.0, "sign": -1.0}, "", "p"),
    # A generator's efficiency counts only in global constraints, which are warned of.
    "generators": _component(
        _OFFER | _AT_BUS | _COMMITMENT,
        f"{_INVESTMENT} efficiency",
        "p",
        e_sum_min=-math.inf,
        e_sum_max=math.inf,
    ),
    "storage_units": _component(
        _OFFER
        | _AT_BUS
        | {"p_min_pu": -1.0, "max_hours": 1.0, "efficiency_store": 1.0, "efficiency_dispatch": 1.0}
        | {"inflow": 0.0, "state_of_charge_initial": 0.0, "cyclic_state_of_charge": False}
        | {"cyclic_state_of_charge_per_period": False},
        f"{_INVESTMENT} p_dispatch p_store state_of_charge spill state_of_charge_initial_per_period",
        "p",
        p_dispatch_set=None,
        p_store_set=None,
        state_of_charge_set=None,
        spill_cost=0,
        **_UPKEEP,
    ),
    "stores": _component(
        _sized("e_nom")
        | {
            "bus": str,
            "e_initial": 0.0,
            "e_cyclic": False,
            "e_cyclic_per_period": False,
            "marginal_cost": 0.0,
        },
        f"{_INVESTMENT} e e_initial_per_period",
        "p",
        e_min_pu=0,
        e_max_pu=1,
        e_set=None,
        p_set=None,
        q_set=0,
        sign=1,
        marginal_cost_quadratic=0,
        **_UPKEEP,
    ),
    "links": _component(
        _OFFER | _COMMITMENT | {"bus0": str, "bus1": str, "efficiency": 1.0},
        f"{_INVESTMENT} length cyclic_delay* bus[0-9]+ efficiency[0-9]+ p[0-9]+",
        "p0",
        **{f"delay{port}": 0 for port in ("", *range(2, 10))},
    ),
}
NOT_READ = ("global_constraints", "processes")
OTHER_TABLES = Fields("network snapshots investment_periods", "carriers shapes sub_networks meta crs")
