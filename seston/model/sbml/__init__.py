"""Imports SBML as the tables of a model file."""
