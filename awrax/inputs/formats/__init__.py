"""Parsers. Each returns raw xarray, with the file's own names, units and stamps."""
