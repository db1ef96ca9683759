"""Warnings about a test while it runs. Like windows, they follow from the log alone."""
