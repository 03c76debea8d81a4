"""Every HTML page and plot that the commands write."""
