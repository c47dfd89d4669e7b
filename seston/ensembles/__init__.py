"""Many blocks: the plan, scheduling, running statistics."""
