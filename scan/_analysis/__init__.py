"""Closer looks than a scan gives: one trajectory, an orbit diagram, an audit."""
