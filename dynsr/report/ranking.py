"""How bad each kind of warning is."""

from enum import IntEnum

from dynsr.model.notes import Note


class Rank(IntEnum):
    FAILURE = 0
    """A collapse, or no answer."""
    BROKEN_LIMIT = 1
    SUSPECT = 2
    """Shed load, and input that may be wrong or was not read. An unlisted code ranks here."""
    MINOR = 3
    """The answer is secure, but its cost or its prices may be a little off; or it is about files."""


_CODES = {
    Rank.FAILURE: """
        collapse voltage_collapse loss_of_synchronism split_grid no_answer no_schedule power_flow_diverged
        no_grid_forming_unit grid_not_formed area_not_formed requirement_not_met not_repaired
    """,
    Rank.BROKEN_LIMIT: """
        limits_at_stated_values not_covered near_collapse growing_swings slipping deep_sag overshoot
        load_cut_off
        units_tripped_by_relays reserve_short periods_with_shortfall_mw energy_overdrawn not_refilled
        overloads overloaded_branches voltage_limits reactive_limits unserved_demand stranded_reserve
        awards_short awards_break_rule called_beyond_awards award_warnings frequency_swings constraints_unsafe
        requirement_narrow
    """,
    Rank.MINOR: """
        limits_strained penalty_prices kept_near_case factors_unsettled time_limit
        commitment_gap no_look_ahead free_after_gap part_day market_time_limit ac_stopped_early
        traced_caps_dropped token_awards market_make_whole unshared_penalty prices_out_of_order
        surplus_sets_price shortage_not_priced bought_beyond_requirement circulating_flow
        few_periods_in_class no_outlook case_not_exported export_solve_again export_source_changed
    """,
}
RANKS = {code: rank for rank, codes in _CODES.items() for code in codes.split()}


def rank_of(note: Note) -> Rank:
    return RANKS.get(note.code, Rank.SUSPECT)
