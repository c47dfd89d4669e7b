"""The code of `seston.check`."""
