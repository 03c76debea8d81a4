"""The network that gives thinned clouds the fine structure of real ones."""
