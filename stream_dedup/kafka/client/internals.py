"""All that we rely on below kafka-python's public interface, and a check that it is still there.

Python lets us replace a method that no longer exists, so a release that renamed one would switch
a defence off in silence. Paths are relative to the package `kafka`.
"""

import inspect
import pkgutil
from collections.abc import Iterator
from importlib.metadata import version
from types import CodeType

from stream_dedup.errors import StreamDedupError

TESTED_VERSION = "3.0.12"

_BATCH = "producer.producer_batch:ProducerBatch"
_FETCHED = "consumer.fetcher:Fetcher.PartitionRecords"
_MANAGER = "net.manager:KafkaConnectionManager"
_TRANSACTIONS = "producer.transaction_manager:TransactionManager"

# The attributes that we read, set or call, by their class or module.
USED = {
    "admin.client:KafkaAdminClient": "_client _controller_id",
    "cluster:ClusterMetadata": "add_coordinator bootstrap_brokers broker_metadata brokers "
    "is_bootstrap metadata_request request_update start_refresh_loop update_metadata",
    "codec": "snappy_decode",
    "consumer.fetcher:Fetcher": "send_fetches",
    _FETCHED: "_consume_aborted_transactions_up_to aborted_producer_ids check_crcs drain "
    "fetch_offset leader_epoch next_fetch_offset topic_partition",
    "consumer.group:KafkaConsumer": "_coordinator _fetcher _subscription config",
    "consumer.subscription_state:SubscriptionState": "assignment",
    "consumer.subscription_state:TopicPartitionState": "position",
    "coordinator.consumer:ConsumerCoordinator": "request_rejoin",
    "future:Future": "add_callback add_errback exception failed failure is_done success value",
    "net.compat:KafkaNetClient": "close cluster poll",
    "net.connection:KafkaConnection": "broker_version_data close closed connected "
    "in_flight_requests initializing paused send_request",
    _MANAGER: "_conns _net broker_version_data close closed cluster connection_delay send "
    "update_backoff wait_for",
    "net.sasl.oauth:AbstractTokenProvider": "extensions token",
    "net.selector:NetworkSelector": "call_later call_soon cancel sleep",
    "net.transport:KafkaSSLTransport": "_sock",
    "net.transport:KafkaTCPTransport": "_sock",
    "producer.future": "FutureRecordMetadata",
    "producer.kafka:KafkaProducer": "_accumulator _ensure_valid_record_size _sender "
    "_transaction_manager",
    _BATCH: "_record_futures is_done produce_future record_count records topic_partition",
    "producer.record_accumulator:RecordAccumulator": "_appends_in_progress _batches _closed "
    "_incomplete _tp_lock",
    "producer.sender:Sender": "force_close wakeup",
    _TRANSACTIONS: "is_partition_added last_error maybe_add_partition_to_transaction "
    "transition_to_fatal_error",
    "protocol.consumer.metadata": "ConsumerProtocolAssignment ConsumerProtocolSubscription",
    "protocol.frame:KafkaBytes": "_idx",
    "record.memory_records:MemoryRecords": "_buffer next_batch",
    "record.memory_records:MemoryRecordsBuilder": "base_sequence buffer close compression_rate "
    "is_full next_offset producer_epoch producer_id set_producer_state size_in_bytes",
}

# What we replace: how its parameters begin, and the class that has to go on calling it.
REPLACED = {
    _FETCHED: ("fetch_offset tp records", "consumer.fetcher:Fetcher"),
    f"{_FETCHED}._maybe_skip_record": ("self record", _FETCHED),
    f"{_FETCHED}._unpack_records": ("self tp records", _FETCHED),
    f"{_MANAGER}._build_transport": ("self node timeout_at", _MANAGER),
    f"{_MANAGER}._do_bootstrap": ("self deadline", _MANAGER),
    f"{_MANAGER}.get_connection": ("self node_id", _MANAGER),
    f"{_MANAGER}.least_loaded_node": ("self", _MANAGER),
    "net.compat:KafkaNetClient.await_ready": ("self node_id timeout_ms", "producer.sender:Sender"),
    "net.compat:KafkaNetClient.send": ("self node_id request", "producer.sender:Sender"),
    "net.transport:KafkaSSLTransport._sock_recv": ("self", "net.transport:KafkaSSLTransport"),
    "net.transport:KafkaTCPTransport._sock_recv": ("self", "net.transport:KafkaTCPTransport"),
    "protocol.frame:KafkaBytes.read": ("self nbytes", "protocol.parser:KafkaProtocol"),
    "protocol.frame:KafkaBytes.write": ("self data", "protocol.parser:KafkaProtocol"),
    f"{_TRANSACTIONS}.bump_producer_id_and_epoch": ("self", "producer.sender:Sender"),
}


def check_kafka_python() -> None:
    """Raise if the installed release lacks any of these. Call it before importing the client."""
    if changed := list(changes()):
        raise StreamDedupError(
            f"kafka-python {version('kafka-python')} has changed what stream-dedup relies on "
            f"({', '.join(changed)}): run `pip install kafka-python=={TESTED_VERSION}`"
        )


def changes() -> Iterator[str]:
    """The paths of the entries that the installed release does not match."""
    for path, names in USED.items():
        owner = _find(path)
        known = {*dir(owner), *_names_in_methods(owner)} if owner else set()
        yield from (f"{path}.{name}" for name in names.split() if name not in known)
    for path, (parameters, caller) in REPLACED.items():
        found, expected = _find(path), parameters.split()
        actual = list(inspect.signature(found).parameters) if callable(found) else []
        called = path.rpartition(".")[2] in _names_in_methods(_find(caller))
        if actual[: len(expected)] != expected or not called:
            yield path


def _find(path: str) -> object:
    try:
        return pkgutil.resolve_name(f"kafka.{path}")
    except (ImportError, AttributeError):
        return None


def _names_in_methods(owner: object) -> set[str]:
    """The attributes that a class's code mentions, which covers those that only instances have."""
    members = [each for base in getattr(owner, "__mro__", ()) for each in vars(base).values()]
    pending = [member.__code__ for member in members if inspect.isfunction(member)]
    names: set[str] = set()
    while pending:
        code = pending.pop()
        names.update(code.co_names)
        pending += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    return names
