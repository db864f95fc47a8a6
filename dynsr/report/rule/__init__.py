"""A control room's operating rule."""
