"""From samples in Kafka to windows, records and results, and from there into InfluxDB."""
