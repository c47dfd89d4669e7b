"""`seston limit`."""
