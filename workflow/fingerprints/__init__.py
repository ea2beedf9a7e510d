"""What each file of a study was made from, and whether that is still what the plan asks for."""
