"""The code of `seston.compare`."""
