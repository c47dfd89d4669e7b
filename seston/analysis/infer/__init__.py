"""`seston infer`."""
