"""Bifurcation curves, and the branches of an orbit diagram, by continuation from what a scan has found."""
