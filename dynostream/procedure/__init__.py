"""Checks on how a test was run, which regulations share. Each regulation gives its own clauses and bounds."""
