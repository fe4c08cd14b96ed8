"""Forecasts from the analyses: what is learned for them, their files and their scores."""
