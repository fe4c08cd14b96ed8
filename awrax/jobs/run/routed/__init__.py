"""A run whose runoff goes down rivers."""
