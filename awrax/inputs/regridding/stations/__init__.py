"""Interpolate weather from stations to the cells or catchments of a run."""
