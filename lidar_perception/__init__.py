"""Semantic labels, Stixels and realism scores for LiDAR sweeps."""

__version__ = "0.1.0"
