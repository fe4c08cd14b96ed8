"""One pipeline for every format: axes, names, units, gaps, the clock, accumulations and days."""
