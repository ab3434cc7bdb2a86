"""Importing this registers `bnci_2015_001` with TFDS."""

from jeeg.datasets.bnci_2015_001.bnci_2015_001_dataset_builder import Builder

__all__ = ["Builder"]
