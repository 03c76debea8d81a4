"""Making a bundle of a range-image network that another project trained."""
