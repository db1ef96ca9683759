"""`make bench`: the product beside its alternatives, on real Kafka and InfluxDB."""
