"""Integrating a formula accurately, also where it has narrow peaks or jumps."""
