"""Models that solve a known weak form on a trial basis."""
