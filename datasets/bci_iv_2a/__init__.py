"""Importing this registers `bci_iv_2a` with TFDS."""

from jeeg.datasets.bci_iv_2a.bci_iv_2a_dataset_builder import Builder

__all__ = ["Builder"]
