"""Many blocks: the plan, Dask, running statistics."""
