"""Settings that users pass through to kafka-python."""

import difflib
import json
from collections.abc import Iterable
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from stream_dedup.errors import SettingsError

DEFAULTS: dict[str, dict[str, Any]] = {
    "admin": dict(KafkaAdminClient.DEFAULT_CONFIG),
    "consumer": dict(KafkaConsumer.DEFAULT_CONFIG),
    "producer": dict(KafkaProducer.DEFAULT_CONFIG),
}
_GUARANTEE = "the delivery guarantee depends on it"
_OBJECT = "it takes a Python object"
_RESERVED = {
    "bootstrap_servers": "use --bootstrap-servers",
    "group_id": "use --group",
    "security_protocol": "use --security-protocol",
    "sasl_plain_username": "use --sasl-username",
    "sasl_plain_password": "use STREAM_DEDUP_SASL_PASSWORD or --sasl-password-file",
    "ssl_password": "use STREAM_DEDUP_TLS_KEY_PASSWORD or --tls-key-password-file",
    "ssl_cafile": "use --tls-ca-file",
    "ssl_certfile": "use --tls-cert-file",
    "ssl_keyfile": "use --tls-key-file",
    **dict.fromkeys(("acks", "transactional_id", "group_instance_id"), _GUARANTEE),
    **dict.fromkeys(("enable_auto_commit", "auto_offset_reset", "isolation_level"), _GUARANTEE),
    **dict.fromkeys(("max_poll_records", "allow_auto_create_topics"), _GUARANTEE),
    "max_in_flight_requests_per_connection": _GUARANTEE,
    **dict.fromkeys(("key_serializer", "value_serializer", "partitioner"), _OBJECT),
    **dict.fromkeys(("key_deserializer", "value_deserializer", "kafka_client"), _OBJECT),
    **dict.fromkeys(("partition_assignment_strategy", "selector", "ssl_context"), _OBJECT),
    **dict.fromkeys(("metric_reporters", "sasl_oauth_token_provider"), _OBJECT),
}


def parse_client_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """NAME=VALUE pairs, with dots allowed for underscores. No error shows a value."""
    known = {name: default for config in DEFAULTS.values() for name, default in config.items()}
    settings = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise SettingsError("--kafka-option takes NAME=VALUE")
        name = name.strip().lower().replace(".", "_").replace("-", "_")
        if name in _RESERVED:
            raise SettingsError(f"--kafka-option cannot set {name}: {_RESERVED[name]}")
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise SettingsError(f"--kafka-option: kafka-python has no setting {name}{hint}")
        settings[name] = _value(name, text.strip(), known[name])
    return settings


def _value(name: str, text: str, default: Any) -> Any:
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise SettingsError(f"--kafka-option {name} must be true or false")
        return text.lower() == "true"
    if isinstance(default, int | float) or name.endswith("_bytes"):
        if not text.isdecimal():
            raise SettingsError(f"--kafka-option {name} must be a whole number")
        return int(text)
    try:
        if name == "api_version":
            return tuple(map(int, text.split(".")))
        if name == "socket_options":
            return [tuple(option) for option in json.loads(text)]
    except (ValueError, TypeError):
        example = "3.9" if name == "api_version" else "[[6,1,1]]"
        raise SettingsError(f"--kafka-option {name} must look like {example}") from None
    if name == "compression_type" and text not in ("none", "gzip", "snappy", "lz4", "zstd"):
        raise SettingsError(f"--kafka-option {name} must be none, gzip, snappy, lz4 or zstd")
    return None if default is None and text == "none" else text
