"""Splits a plan into tasks, runs them on threads or on a Dask cluster, and collects what they give."""
