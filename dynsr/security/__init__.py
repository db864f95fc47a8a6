"""Frequency limits, the cuts that are learnt from simulation, and the search for a secure dispatch."""
