"""Classes from networks that are not ours: a wrapped range-image network, or a field of the incoming cloud."""
