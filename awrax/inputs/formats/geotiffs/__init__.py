"""Weather as stacks of dated rasters."""
