"""Kafka's errors in words that name the cause and the remedy. It goes by their names, and so needs no client."""

from dynostream.service.settings import Settings

DEFAULT_MESSAGE_BYTES = 1_048_588

MISSING_TOPIC = ("UNKNOWN_TOPIC_OR_PART", "_UNKNOWN_TOPIC", "UNKNOWN_TOPIC_ID")
# A client that may write to no topic at all is refused a producer id, which Kafka reports for the cluster.
DENIED_TOPIC = ("TOPIC_AUTHORIZATION_FAILED", "CLUSTER_AUTHORIZATION_FAILED")
TOO_LARGE = ("MSG_SIZE_TOO_LARGE", "RECORD_LIST_TOO_LARGE")
TOO_FEW_REPLICAS = ("NOT_ENOUGH_REPLICAS", "NOT_ENOUGH_REPLICAS_AFTER_APPEND")
WRONG_TIME = "INVALID_TIMESTAMP"


def explained(settings: Settings, name: str, text: str, topic: str, right: str = "Describe", group: str = "") -> str:
    """`name` and `text` are librdkafka's, for a request about `topic` or `group` that needs `right`."""
    place = f"Kafka at {settings.brokers}"
    if name in DENIED_TOPIC:
        return denial(settings, right, f"topic {topic}")
    if name == "GROUP_AUTHORIZATION_FAILED":
        return denial(settings, right, f"group {group}")
    if name in MISSING_TOPIC:
        return f"{place} has no topic {topic}. Run `dynostream provision`."
    if name == "_UNKNOWN_PARTITION":
        return f"{place}: the partitions of topic {topic} have changed, as when it is deleted and created again."
    if name in TOO_LARGE:
        return (
            f"{place} refuses a message as too large for topic {topic}. "
            f"Raise the topic's max.message.bytes to Kafka's default of {DEFAULT_MESSAGE_BYTES}."
        )
    if name == WRONG_TIME:
        return (
            f"{place} refuses the timestamp of a message for topic {topic}: this computer's clock is too far from "
            "Kafka's. Set the clock, and run `dynostream provision`, after which Kafka stamps messages itself."
        )
    if name in TOO_FEW_REPLICAS:
        return f"{place} has too few replicas of topic {topic} in sync: {text}. Start the brokers that are down."
    return f"{place}, topic {topic}: {text}"


def denial(settings: Settings, right: str, resource: str) -> str:
    if settings.kafka_user:
        user = f"user {settings.kafka_user}"
    elif settings.kafka_cert_file:
        user = f"the user of the certificate {settings.kafka_cert_file}"
    else:
        user = "user ANONYMOUS (no kafka_user is set)"
    return (
        f"Kafka at {settings.brokers}: {user} does not have the right {right} on {resource}. "
        "Have it granted; docs/access.md lists the ACLs of each command."
    )


def silence(settings: Settings, text: str, connection_trouble: str | None) -> str:
    """A request that timed out says nothing of why. The client's last complaint about a connection does."""
    cause = connection_trouble or f"{text}. If it is up, it may require TLS or SASL."
    return f"Kafka at {settings.brokers} does not answer: {cause}"
