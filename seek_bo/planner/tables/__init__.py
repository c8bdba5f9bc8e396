"""From files and cells to clean columns, and the role of each."""
