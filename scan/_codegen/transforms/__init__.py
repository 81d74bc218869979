"""The steps of lowering, which build the graphs for break points, switches, totals and yearly extremes."""
