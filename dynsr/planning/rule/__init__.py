"""A control room's operating rule: which sets to run at each load, wind and sun."""
