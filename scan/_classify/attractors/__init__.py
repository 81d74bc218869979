"""Tells attractors apart: several starts at one point, and basin maps."""
