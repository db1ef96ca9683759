"""Which partition a cell's messages belong in."""

from aiokafka.partitioner import murmur2


def partition_of(cell: str, partitions: int) -> int:
    """As Kafka's Java client has it."""
    return int(murmur2(cell.encode()) & 0x7FFFFFFF) % partitions
