"""Rasters in any projection."""
