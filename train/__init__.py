"""The commands, and the run folders that they write."""
