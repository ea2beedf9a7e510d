"""From a config to the runs of each study, and the files that they make."""
