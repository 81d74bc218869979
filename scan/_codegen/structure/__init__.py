"""Finds the structure of a model: its angles, counters, conserved totals and positive states."""
