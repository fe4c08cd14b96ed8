"""Sites and their daily series, from tables."""
