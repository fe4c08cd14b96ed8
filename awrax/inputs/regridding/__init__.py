"""Weather from any grid, onto the model's cells or catchments."""
