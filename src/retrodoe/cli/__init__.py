"""The `rod` command. Its modules import the numerical libraries only once a command runs."""

from retrodoe.cli.app import main

__all__ = ["main"]
