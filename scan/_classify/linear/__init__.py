"""Equilibria of flows and delay equations on the host: their Jacobians and characteristic roots."""
