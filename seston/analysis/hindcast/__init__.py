"""`seston hindcast`."""
