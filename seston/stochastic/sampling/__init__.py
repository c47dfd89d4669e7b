"""Random numbers, and the Poisson and binomial counts that are made from them."""
