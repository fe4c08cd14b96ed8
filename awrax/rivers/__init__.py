"""River networks, from rasters or tables, with their gauges, lakes and withdrawals."""
