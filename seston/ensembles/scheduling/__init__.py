"""Splits a plan into tasks, runs them on Dask, and collects what they give."""
