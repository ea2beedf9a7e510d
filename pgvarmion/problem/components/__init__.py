"""What a problem with several components has beyond a scalar one."""
