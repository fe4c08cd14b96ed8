"""The forcing that every model shares: its names, what can be estimated, and Penman's rate."""
