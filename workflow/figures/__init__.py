"""The figures of studies and commands. A drawing function returns a matplotlib figure, which `style.save` writes."""
