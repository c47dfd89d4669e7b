"""The filter that `forecast`, `infer` and `hindcast` share."""
