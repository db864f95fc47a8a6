"""The sizes of a battery or condenser."""
