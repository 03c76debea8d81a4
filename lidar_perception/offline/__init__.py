"""The pipeline over whole recordings."""
