"""Reduce fine rasters to the model's cells."""
