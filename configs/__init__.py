"""One `get_config(dataset)` per method."""
