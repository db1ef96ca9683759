"""Grafana as code. It needs the `grafana` extra."""
