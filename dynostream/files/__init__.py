"""Readers for the files that labs keep."""
