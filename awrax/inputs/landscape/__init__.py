"""The maps of a run, and which of their cells are land."""
