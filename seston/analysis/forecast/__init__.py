"""`seston forecast`."""
