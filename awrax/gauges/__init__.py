"""What the jobs that score share: gauges, their cells and their observations."""
