"""`python -m seston` is the command line."""

from seston.cli.app import main

main()
