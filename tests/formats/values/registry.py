"""A stand-in for a schema registry, and records made by confluent-kafka's own serializers."""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    json_format,
    message_factory,
    text_format,
)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url = self.server, urlsplit(self.path)
        registry.requests.append(self.path)
        if registry.authorization and self.headers["Authorization"] != registry.authorization:
            return self._answer(401, {})
        if status := registry.failure(self.path):
            return self._answer(status, {"error_code": status})
        match [unquote(part) for part in url.path.split("/")[1:]]:
            case ["schemas", "ids", number] if int(number) < 2**31:
                found = [each for each in registry.entries if each["id"] == int(number)]
            case ["schemas", "guids", guid]:
                found = [each for each in registry.entries if each["guid"] == guid]
            case ["subjects", subject, "versions", version]:
                found = [each for each in registry.entries if each["subject"] == subject]
                found = found[int(version) - 1 :]
            case _:
                return self._answer(404, {"error_code": 404})
        if not found:
            return self._answer(404, {"error_code": 40403})
        entry = found[0]
        compiled = registry.compiles and "format=serialized" in url.query
        if entry.get("schemaType") == "PROTOBUF" and not compiled:
            entry = entry | {"schema": 'syntax = "proto3";\nmessage Unparsed {}'}
        return self._answer(200, entry)

    def do_POST(self):
        posted = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        self._answer(200, self.server.register(subject, posted))

    def _answer(self, status, content):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


class Registry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.entries, self.requests = [], []
        self.authorization = None
        self.compiles = True
        # The status with which to refuse a path, if any.
        self.failure = lambda path: None

    def register(self, subject, posted):
        versions = [each for each in self.entries if each["subject"] == subject]
        for entry in versions:
            if entry["schema"] == posted["schema"]:
                return entry
        names = {"id": len(self.entries) + 1, "guid": str(uuid.uuid4()), "subject": subject}
        self.entries.append(posted | names | {"version": len(versions) + 1})
        return self.entries[-1]

    def serializer(self, kind, schema, *, in_header=False, part=MessageField.VALUE):
        """A function from a dict to its bytes and headers. A Protobuf `schema` is a class."""
        client = SchemaRegistryClient({"url": self.url})
        settings = {"schema.id.serializer": header_schema_id_serializer} if in_header else {}
        if kind == "protobuf":
            serialize = ProtobufSerializer(schema, client, settings)
        elif kind == "avro":
            serialize = AvroSerializer(client, json.dumps(schema), conf=settings)
        else:
            serialize = JSONSerializer(json.dumps(schema), client, conf=settings)

        def write(record):
            if kind == "protobuf" and isinstance(record, dict):
                record = json_format.ParseDict(record, schema())
            context = SerializationContext("topic", part, [])
            return serialize(record, context), context.headers

        return write


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Registry() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def avro_record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def proto_fields(**fields):
    """Descriptor text. A type is such as `string`, `.shop.Post` or `repeated string`."""
    lines = []
    for number, (name, kind) in enumerate(fields.items(), 1):
        label, _, kind = kind.rpartition(" ")
        typed = f'type_name: "{kind}"' if "." in kind else f"type: TYPE_{kind.upper()}"
        label = f"LABEL_{(label or 'optional').upper()}"
        lines.append(f'field {{name: "{name}" number: {number} label: {label} {typed}}}')
    return " ".join(lines)


def proto_class(name, *files, imports=()):
    """A message's class, from its files' descriptors as text and the modules that they import."""
    pool = descriptor_pool.DescriptorPool()
    for module in imports:
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in files:
        file = text_format.Parse(f'syntax: "proto3" {text}', descriptor_pb2.FileDescriptorProto())
        pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def change_schema(kind):
    """Debezium's envelope for a table with the columns id, text and op."""
    if kind == "json":
        return {"title": "Envelope", "type": "object"}
    if kind == "avro":
        row = avro_record("Row", id="long", text=["null", "string"], op=["null", "string"])
        return avro_record("Envelope", before=["null", row], after=["null", "Row"], op="string")
    row = proto_fields(id="int64", text="string", op="string")
    envelope = proto_fields(before=".db.Envelope.Row", after=".db.Envelope.Row", op="string")
    return proto_class(
        "db.Envelope",
        f"""name: "db.proto" package: "db" message_type {{name: "Unused"}}
        message_type {{name: "Envelope" {envelope} nested_type {{name: "Row" {row}}}}}""",
    )


def change(op, number, text=None):
    """A change event for that table. Its rows have an `op` column of their own."""
    row = {"id": number, "text": text, "op": "alice"}
    return {"before": row if op == "d" else None, "after": None if op == "d" else row, "op": op}
