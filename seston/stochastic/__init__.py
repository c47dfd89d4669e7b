"""How a block of replicates advances: random numbers, samplers, code generation, methods."""
