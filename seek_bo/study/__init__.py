"""A fitted model in the user's own names and units, as decisions and diagnostics see it."""
