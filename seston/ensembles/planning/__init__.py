"""From a model and its flags to a checked plan."""
