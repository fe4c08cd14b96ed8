"""The passes through the days: before the period, and through it."""
