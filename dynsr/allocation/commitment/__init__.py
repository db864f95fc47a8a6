"""Unit commitment: periods linked through time, the rounding of their relaxation, and the audit."""
