"""Loops generated from a traced step: machine code for a CPU, or PTX for an NVIDIA GPU.

XLA splits a day into some 80 small loops, which pass their results through memory.
"""
