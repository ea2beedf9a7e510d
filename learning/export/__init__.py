"""Writing a model in a form that needs neither this package nor torch."""
