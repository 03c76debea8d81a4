"""The outputs in the forms that Autoware takes."""
