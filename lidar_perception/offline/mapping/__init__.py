"""A whole drive as one map, and labels and tracks that are refined by it."""
