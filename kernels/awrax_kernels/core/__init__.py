"""What a model is, and the loop over days that drives it."""
