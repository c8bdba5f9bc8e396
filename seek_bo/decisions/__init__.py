"""What to do with a posterior: take a point, stop, give a window, or map the process."""
