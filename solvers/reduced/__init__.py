"""Reducing a known weak form to a trial basis."""
