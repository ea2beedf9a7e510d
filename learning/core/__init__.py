"""What all models do behind their public methods."""
