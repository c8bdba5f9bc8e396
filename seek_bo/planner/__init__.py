"""From a table and a goal to the next runs, through Ax."""
