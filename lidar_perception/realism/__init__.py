"""How real each region of a sweep looks (Triess et al., A Realism Metric for Generated LiDAR Point Clouds)."""
