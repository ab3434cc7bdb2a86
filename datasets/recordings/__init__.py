"""Importing this registers `recordings` with TFDS."""

from jeeg.datasets.recordings.recordings_dataset_builder import Builder

__all__ = ["Builder"]
