"""From a request to a finished scan: axes, tables of points, tasks and the summary."""
