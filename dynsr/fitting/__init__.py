"""Inertia, load damping and response, learnt from recorded events."""
