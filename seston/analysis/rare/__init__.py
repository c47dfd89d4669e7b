"""The code of `seston.rare`."""
