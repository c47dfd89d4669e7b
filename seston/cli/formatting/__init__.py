"""Writes each command's findings as lines of text."""
