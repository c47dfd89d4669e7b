"""Each command's findings, as lines of text."""
