"""Kafka as the services use it: topics, offsets and lag, and the readers of samples, results and dead letters."""
