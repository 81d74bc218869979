"""Closer looks than a scan gives: one trajectory, an orbit diagram, bifurcation curves, an audit."""
