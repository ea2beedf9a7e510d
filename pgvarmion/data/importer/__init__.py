"""From a user's arrays and files to samples on nodes."""
