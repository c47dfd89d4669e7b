"""Questions put to models and ensembles."""
