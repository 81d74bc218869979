"""Algebra on expression graphs: derivatives, logarithms, and cheaper or more accurate forms."""
