"""What an epoch goes through: the land, then any aquifers, then any rivers."""
