"""The code of `seston.fit`."""
