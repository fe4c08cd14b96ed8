"""Samples of the weather, judged before any long work."""
