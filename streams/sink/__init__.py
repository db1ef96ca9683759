"""The sink: turns the workers' outputs into InfluxDB points, and reports the pipeline's health."""

from streams.sink.copier import run_sink

__all__ = ["run_sink"]
