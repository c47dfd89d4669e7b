"""One module for each command, with its own flags."""
