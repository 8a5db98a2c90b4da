"""The headings under which `--help` lists the options, in order."""

BY_TOPIC = ("scan", "run", "send")
TOPICS = {
    "Files": "against unique groups rejects state",
    "Topics": """input-topic topic alerts-topic unique-topic dead-letter-topic state-topic
        replication-factor""",
    "Consuming": "group start-at distributed guarantee exit-when-idle",
    "Connecting to Kafka": """bootstrap-servers security-protocol tls-ca-file tls-cert-file
        tls-key-file tls-key-password-file kafka-option""",
    "Logging in to Kafka": """sasl-mechanism sasl-username sasl-password-file oauth-token-file
        oauth-token-url oauth-client-id oauth-client-secret-file oauth-scope oauth-extension
        msk-iam-region""",
    "What counts as a duplicate": """preset threshold shingle fold ignore keep-symbols min-words
        passages passage-words drop-resends""",
    "What is remembered": "window max-docs",
    "Mirror sites": "mirrors watch monitor crawled expect",
    "Reading the input": """format encoding columns value-format schema-registry
        schema-registry-token-file envelope date-order extractor""",
    "Fields": "id-field text-field html-field url-field time-field op-field scope-field",
    "Accuracy and speed": "verify num-hashes sketch bands rows bucket-limit max-matches threads",
    "Metrics and logs": "metrics-port metrics-host log-format log-level",
}
OTHER = "Other options"

_TOPIC_OF = {name: topic for topic, names in TOPICS.items() for name in names.split()}
_RANK = {name: rank for rank, name in enumerate(_TOPIC_OF)}


def by_topic(names: list[str]) -> dict[str, list[str]]:
    """Options' long names under their headings. Those that have none come last."""
    found: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: _RANK.get(name, len(_RANK))):
        found.setdefault(_TOPIC_OF.get(name, OTHER), []).append(name)
    return found
