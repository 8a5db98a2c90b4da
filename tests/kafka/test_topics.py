"""Topic administration."""

from contextlib import closing

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.topics import Topics


def test_the_settings_of_a_new_topic_are_waited_for(pipeline, monkeypatch):
    with closing(Topics(Connection(bootstrap_servers=pipeline.servers))) as topics:
        topic, describe = pipeline.state_topic, topics._admin.describe_configs

        def not_heard_of_yet(*_, **__):
            monkeypatch.setattr(topics._admin, "describe_configs", describe)
            # The client leaves out the error, so this is also its answer to a lack of permission.
            return {"topic": {topic: {}}}

        monkeypatch.setattr("stream_dedup.kafka.client.topics._NEW_SECONDS", 600)
        topics.ensure(topic, 1, {"retention.ms": "123456789"})
        monkeypatch.setattr(topics._admin, "describe_configs", not_heard_of_yet)
        assert topics.configs(topic)["retention.ms"] == "123456789"
