"""Plots, and the page that a lake manager can read."""
