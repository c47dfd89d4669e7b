"""The expression language: its trees, its parser and its operations."""
