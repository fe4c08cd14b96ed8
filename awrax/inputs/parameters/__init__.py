"""Parameter sets, stored fits and learned mappings."""
