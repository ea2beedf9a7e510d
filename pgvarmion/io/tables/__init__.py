"""Tables in text files: parsing them, and finding the arrays in their columns."""
