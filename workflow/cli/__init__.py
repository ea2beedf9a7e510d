"""The `pgvarmion` command: `app` defines the options, and the other modules carry out the commands."""

from pgvarmion.workflow.cli.app import main

__all__ = ["main"]
