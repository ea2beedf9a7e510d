"""The planning of studies: which models a config asks to train, and which files that produces."""
