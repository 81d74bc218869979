"""Takes points from their starts to their results. docs/classification.md states the rules."""
