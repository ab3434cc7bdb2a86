"""Importing this registers `simulated` with TFDS."""

from jeeg.datasets.simulated.simulated_dataset_builder import Builder

__all__ = ["Builder"]
