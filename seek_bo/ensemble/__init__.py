"""The default kernel: its members, the search for them, and their calibration."""
