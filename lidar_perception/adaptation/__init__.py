"""Labelled recordings made to look like another domain's."""
