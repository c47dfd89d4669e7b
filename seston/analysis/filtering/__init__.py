"""The one likelihood, which `fit`, `infer`, `forecast`, `hindcast` and `log_likelihood` share."""
