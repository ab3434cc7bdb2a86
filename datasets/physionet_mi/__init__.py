"""Importing this registers `physionet_mi` with TFDS."""

from jeeg.datasets.physionet_mi.physionet_mi_dataset_builder import Builder

__all__ = ["Builder"]
