"""The files, figures and pages of requirement tables, constraints and assessments."""
