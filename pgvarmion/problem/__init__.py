"""The equation, its inputs and their random distributions."""
