"""Networks as `flax.linen` modules. They know nothing of training."""
