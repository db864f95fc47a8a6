"""What becomes of each table and column of a pandapower network, after the schemas of pandapower 3.5.

"No effect" is on a balanced power flow or an OPF: short-circuit and zero-sequence data, labels and maps.
"""

from dynsr.formats.grids.fields import Fields

_LABELS = "name std_type type zone geo coords description uuid origin_* *_id"
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable"
_TAPS = "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type tap_phase_shifter"
_TAPS += " tap_dependency_table tap_dependent_impedance"
_TRAFO_IDLE = (
    "tap_min tap_max tap2_min tap2_max *_characteristic *characteristic_table vector_group vk0_* vkr0_*"
)
_CURVE = "id_q_capability_characteristic curve_style"
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"


def _fields(read: str, no_effect: str = "", **unread: object) -> Fields:
    return Fields(f"in_service {read}", f"{_LABELS} {no_effect}", unread)


TABLES = {
    "bus": _fields("vn_kv zone min_vm_pu max_vm_pu"),
    "switch": _fields("bus element et closed z_ohm", "in_ka"),
    "line": _fields(
        "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
        "max_loading_percent",
        # Temperatures count only with an option of the power flow, which is warned of where it is stored.
        "r0_* x0_* c0_* g0_* endtemp_degree alpha *temperature_degree_celsius wind_* solar_* emissivity "
        "conductor_outer_diameter_m r_theta_kelvin_per_mw mc_joule_per_m_k",
        tdpf=False,
    ),
    "trafo": _fields(
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent "
        "shift_degree parallel "
        f"df max_loading_percent {_TAPS} {_TAPS.replace('tap_', 'tap2_')}",
        f"{_TRAFO_IDLE} mag0_* si0_hv_partial oltc power_station_unit xn_ohm rn_ohm pt_percent",
        leakage_resistance_ratio_hv=0.5,
        leakage_reactance_ratio_hv=0.5,
    ),
    "trafo3w": _fields(
        "hv_bus mv_bus lv_bus sn_*v_mva vn_*v_kv vk_*v_percent vkr_*v_percent pfe_kw i0_percent "
        f"shift_*v_degree max_loading_percent tap_at_star_point {_TAPS}",
        _TRAFO_IDLE,
        loss_side="hv",
    ),
    "impedance": _fields(
        "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva", "*0_pu"
    ),
    "load": _fields(f"bus p_mw q_mvar scaling const_*_percent {_LIMITS}", "sn_mva"),
    "asymmetric_load": _fields(f"bus scaling {_PHASES}", "sn_*"),
    "asymmetric_sgen": _fields(f"bus scaling {_PHASES}", "sn_* current_source"),
    "motor": _fields(
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "shunt": _fields(
        "bus p_mw q_mvar vn_kv step", "max_step id_characteristic_table", step_dependency_table=False
    ),
    "ward": _fields("bus ps_mw qs_mvar pz_mw qz_mvar"),
    "xward": _fields("bus ps_mw qs_mvar pz_mw qz_mvar", r_ohm=None, x_ohm=None, vm_pu=None, slack_weight=0),
    "dcline": _fields(
        "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu max_p_mw",
        "m*_q_*_mvar",
        min_p_mw=None,
    ),
    "ext_grid": _fields(f"bus vm_pu va_degree slack_weight {_LIMITS}", "s_sc_* rx_* r0x0_* x0x_*"),
    "gen": _fields(
        f"bus p_mw vm_pu sn_mva scaling slack slack_weight {_LIMITS}",
        f"vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent min_vm_pu max_vm_pu {_CURVE}",
        reactive_capability_curve=False,
    ),
    "sgen": _fields(
        f"bus p_mw q_mvar sn_mva scaling {_LIMITS}",
        f"current_source k rx generator_type lrc_pu max_ik_ka kappa {_CURVE}",
        reactive_capability_curve=False,
    ),
    "storage": _fields(f"bus p_mw q_mvar sn_mva soc_percent min_e_mwh max_e_mwh scaling {_LIMITS}"),
    "poly_cost": _fields(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        "redispatch_*",
        cq0_eur=0,
        cq1_eur_per_mvar=0,
        cq2_eur_per_mvar2=0,
    ),
    "pwl_cost": _fields("element et points power_type"),
}
OTHER_TABLES = Fields("", "res_* _* measurement group *_geodata *_std_types dtypes characteristic")
OPTIONS = Fields(
    "distributed_slack enforce_q_lims",
    "algorithm init* max_iteration tolerance_mva numba lightsim2grid "
    "check_connectivity trafo_loading recycle "
    "v_debug use_umfpack permc_spec copy_constraints_to_ppc only_v_results mode ac delta* tdpf_*",
    {
        "calculate_voltage_angles": True,
        "trafo_model": "t",
        "trafo3w_losses": "hv",
        "switch_rx_ratio": 2,
        "voltage_depend_loads": True,
        "enforce_p_lims": False,
        "consider_line_temperature": False,
        "neglect_open_switch_branches": False,
        "run_control": False,
        "tdpf": False,
    },
)
"""Of user_pf_options."""
