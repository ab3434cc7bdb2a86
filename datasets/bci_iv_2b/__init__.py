"""Importing this registers `bci_iv_2b` with TFDS."""

from jeeg.datasets.bci_iv_2b.bci_iv_2b_dataset_builder import Builder

__all__ = ["Builder"]
