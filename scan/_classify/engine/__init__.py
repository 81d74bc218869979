"""Takes points to results: settings, batches that fit the memory, second attempts, and time series."""
