"""The user's problem as plain data, in their own names and units. It loads no torch and no Ax."""
