"""Forecasts from the analyses: their files, scores and pages."""
