"""What a system operator takes away: requirement tables, linear constraints and a check of a schedule."""
