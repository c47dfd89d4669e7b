"""Reads users' tables, for forcing and for observations."""
