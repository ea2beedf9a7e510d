"""What models share: how they are called, recorded and stored."""
