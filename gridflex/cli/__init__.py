"""The `gridflex` command. Numerical packages are imported inside the commands, so that help is instant."""

from gridflex.cli.app import main

__all__ = ["main"]
