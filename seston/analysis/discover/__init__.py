"""The code of `seston.discover`."""
