"""Poses, deskewing, the ground and the range image."""
