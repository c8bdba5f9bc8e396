"""From a table and a goal to the next runs, and to a recommendation."""
