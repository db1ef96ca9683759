"""The checks that a lab makes on its instruments."""
