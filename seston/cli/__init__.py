"""Flags in, text out; no science."""
