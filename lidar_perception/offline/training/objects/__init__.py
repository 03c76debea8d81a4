"""Training the classifier of whole objects."""
