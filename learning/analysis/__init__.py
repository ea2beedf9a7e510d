"""How wrong a trained model is, and why."""
