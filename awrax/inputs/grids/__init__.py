"""Gridded files, their cells and their days."""
