"""From netCDF and zarr as they come to daily weather under our names."""
