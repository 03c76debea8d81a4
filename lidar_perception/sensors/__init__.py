"""What a LiDAR looks like, and how it is recognised from its data."""
