"""The code of `seston.sensitivity`."""
