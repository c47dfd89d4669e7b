"""The code of `seston.forecast`."""
