"""The code of `seston.infer`."""
