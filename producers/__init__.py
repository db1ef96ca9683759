"""What sends samples to Kafka."""
