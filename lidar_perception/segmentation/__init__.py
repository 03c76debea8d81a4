"""A class for every point, from LiLaNet."""
