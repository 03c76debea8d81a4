"""A whole result in the viewer Rerun."""
