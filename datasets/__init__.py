"""One TFDS builder per dataset."""
