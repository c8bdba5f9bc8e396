"""The reader for tables, and the command."""
