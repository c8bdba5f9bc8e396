"""From saved results to the tables and plots of the documentation."""
