"""Sources and outputs, and the regions, faces and points at which they lie."""
