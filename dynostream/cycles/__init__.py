"""Test cycles, and how they are fitted to an engine."""
