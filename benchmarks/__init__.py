"""Measurements of speed and scale. docs/performance.md has their results."""
