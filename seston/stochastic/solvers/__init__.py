"""Runs compiled kernels over a stretch of time."""
