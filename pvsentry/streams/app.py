"""A Faust app that does nothing behind our back: no tables, no web server, no topics of its own."""

from pathlib import Path

import faust

from pvsentry.model.transport.kafka_cluster import Cluster

BATCH_MESSAGES = 2000
BATCH_SECONDS = 0.25
# A broker that is starting may not know its topics yet. The group then hands out no partitions until it asks again.
METADATA_SECONDS = 5


def new_app(cluster: Cluster, scratch: Path, session_timeout: float) -> faust.App:
    """Call it with the event loop running. A worker that dies is replaced after `session_timeout` seconds."""
    credentials: faust.SASLCredentials | faust.SSLCredentials | None = None
    if cluster.user:
        credentials = faust.SASLCredentials(
            username=cluster.user, password=cluster.password, ssl_context=cluster.tls, mechanism=cluster.mechanism
        )
    elif cluster.tls:
        credentials = faust.SSLCredentials(cluster.tls)
    return faust.App(
        cluster.prefix,
        # Faust would let BROKER_URL, TIMEZONE, APP_VERSION and eighty more of others' variables overrule all of this.
        env={},
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_credentials=credentials,
        broker_session_timeout=session_timeout,
        broker_heartbeat_interval=min(session_timeout / 6, 3),
        broker_request_timeout=max(2 * session_timeout, 30),
        broker_rebalance_timeout=max(session_timeout, 20),
        broker_max_poll_records=BATCH_MESSAGES,
        consumer_metadata_max_age_ms=METADATA_SECONDS * 1000,
        stream_buffer_maxsize=2 * BATCH_MESSAGES,
        key_serializer="raw",
        value_serializer="raw",
        datadir=scratch,
        web_enabled=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
    )
