"""Sending to Kafka, and returning only when the broker has it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from kafka import KafkaProducer
from kafka.errors import KafkaError

from pvsentry.model.messages import Message, key_of
from pvsentry.streams.cluster import Cluster
from pvsentry.streams.topics import reaching

DELIVERY_SECONDS = 30


class Producer:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        with reaching(cluster):
            self._producer = KafkaProducer(
                **cluster.client_options(),
                enable_idempotence=True,
                linger_ms=5,
                batch_size=256_000,
                request_timeout_ms=10_000,
                max_block_ms=DELIVERY_SECONDS * 1000,
                delivery_timeout_ms=DELIVERY_SECONDS * 1000,
            )

    def send(self, records: Iterable[tuple[str, bytes | None, bytes | None]]) -> None:
        """Send (topic, key, value) records. Raises ConnectionError unless all were acknowledged."""
        with reaching(self._cluster):
            futures = [self._producer.send(topic, key=key, value=value) for topic, key, value in records]
            # flush() would only log a failure.
            for future in futures:
                future.get(timeout=2 * DELIVERY_SECONDS)

    def forward(self, messages: Sequence[tuple[Message, bytes]]) -> None:
        self.send((self._cluster.topic_of(message), key_of(message), payload) for message, payload in messages)

    def close(self) -> None:
        with suppress(KafkaError):
            self._producer.close(timeout=2)
