"""Measuring methods that regulations share. Each adds its steps and checks to a plan."""
