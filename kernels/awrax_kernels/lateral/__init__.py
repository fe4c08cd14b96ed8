"""Groundwater flow between the cells of any model that has aquifers."""
