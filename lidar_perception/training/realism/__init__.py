"""Training the realism network."""
