"""Tuned operations, each beside the literal twin that it is tested equal to."""
