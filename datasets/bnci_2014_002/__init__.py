"""Importing this registers `bnci_2014_002` with TFDS."""

from jeeg.datasets.bnci_2014_002.bnci_2014_002_dataset_builder import Builder

__all__ = ["Builder"]
