"""Training LiLaNet."""
