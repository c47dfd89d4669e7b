"""The code of `seston.limit`."""
