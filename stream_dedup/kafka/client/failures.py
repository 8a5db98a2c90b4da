"""Which failures end the process, and which are waited out."""

from kafka import errors

from stream_dedup.errors import StreamDedupError


class Refused(StreamDedupError):
    """Kafka will refuse again until someone changes a setting or a permission."""


class Interrupted(StreamDedupError):
    """An outage, a failed commit or fencing. Whatever is in memory may be ahead of Kafka."""


class Stopped(Exception):
    """A signal asked the process to stop."""


_REMEDIES: tuple[tuple[type[Exception], str], ...] = (
    (
        errors.GroupAuthorizationFailedError,
        "no permission for the group: grant Read on it",
    ),
    (
        errors.TransactionalIdAuthorizationFailedError,
        "no permission for the transactional id: grant Write on ids that start with the group's "
        "name, or use --guarantee at-least-once",
    ),
    (errors.TopicAuthorizationFailedError, "no permission for the topic: grant {grant} on it"),
    (errors.AuthorizationError, "no permission on the cluster: grant IdempotentWrite"),
    (
        errors.SaslAuthenticationFailedError,
        "authentication failed: check the user name and password, or the token",
    ),
    (
        errors.InconsistentGroupProtocolError,
        "another kind of consumer is using the group, or a `run` that differs in --distributed: "
        "stop it and let its session time out, or choose another --group",
    ),
    (
        errors.InvalidSessionTimeoutError,
        "the broker does not allow this session timeout: set --kafka-option session_timeout_ms "
        "between its group.min.session.timeout.ms and group.max.session.timeout.ms",
    ),
    (
        errors.InvalidTransactionTimeoutError,
        "the broker does not allow this transaction timeout: set --kafka-option "
        "transaction_timeout_ms below its transaction.max.timeout.ms",
    ),
    (
        errors.UnsupportedVersionError,
        "the broker lacks a feature: --guarantee at-least-once needs no transactions",
    ),
    (errors.InvalidTopicError, "a topic's name is made of letters, digits, '.', '_' and '-'"),
    (errors.InvalidRecordError, "the topic's validation refused a record: turn it off there"),
    (errors.UnsupportedCompressionTypeError, "set --kafka-option compression_type=gzip"),
    (errors.KafkaConfigurationError, "check --kafka-option"),
)
_SIGNS_OF_FENCING = ("ProducerFenced", "InvalidProducerEpoch", "CommitFailed")


def failure(error: Exception, doing: str, grant: str = "Read and Describe") -> StreamDedupError:
    """The client's error in users' words. `doing` follows "cannot", as in "read topic news"."""
    if isinstance(error, StreamDedupError):
        return error
    for kind, remedy in _REMEDIES:
        # The producer wraps some errors in a plain KafkaError that only names them.
        wrapped = type(error) is errors.KafkaError and kind.__name__ in str(error)
        if wrapped or isinstance(error, kind):
            cause = type(error).__name__ if isinstance(error, errors.BrokerResponseError) else error
            return Refused(f"cannot {doing}: {remedy.format(grant=grant)} ({cause})")
    if any(sign in repr(error) for sign in _SIGNS_OF_FENCING):
        return Interrupted(
            "fenced: another process has taken over, or this one was silent for longer than its "
            "session or transaction timeout"
        )
    detail = error if isinstance(error, errors.KafkaError) else repr(error)
    return Interrupted(f"cannot {doing}: {detail}")
