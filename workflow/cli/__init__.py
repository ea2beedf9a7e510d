"""The `pgvarmion` command: `app` has the options, and each other module does what one command asks."""

from pgvarmion.workflow.cli.app import main

__all__ = ["main"]
