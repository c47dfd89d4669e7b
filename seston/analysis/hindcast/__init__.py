"""The code of `seston.hindcast`."""
