"""etcd's gRPC API, with messages as the gateway would write them. The schema is etcd's own."""

import queue
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from programs import PATIENCE_SECONDS, run

from .gateway import Json, Responses
from .go_programs import go_program

# These have no type annotations.
grpc: Any = import_module("grpc")
descriptor_pb2: Any = import_module("google.protobuf.descriptor_pb2")
descriptor_pool: Any = import_module("google.protobuf.descriptor_pool")
json_format: Any = import_module("google.protobuf.json_format")
message_factory: Any = import_module("google.protobuf.message_factory")

OPTIONS = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
STREAM_SECONDS_MAX = 2 * PATIENCE_SECONDS


@cache
def schema() -> tuple[Any, dict[str, Any]]:
    """The factory of messages, and the methods by name."""
    run(go_program("schema"), "schema.pb")
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(Path("schema.pb").read_bytes()).file:
        pool.Add(file)
    services = (pool.FindServiceByName(f"etcdserverpb.{one}") for one in ("KV", "Watch", "Lease"))
    methods = {method.name: method for service in services for method in service.methods}
    return message_factory.MessageFactory(pool), methods


def replies_of(call: Any) -> Iterator[Json]:
    """An error is the last item."""
    try:
        for reply in call:
            yield json_format.MessageToDict(reply, preserving_proto_field_name=True)
    except grpc.RpcError as error:
        yield {"code": error.code().value[0], "message": error.details()}


class Channel:
    def __init__(self, address: str) -> None:
        self.channel = grpc.insecure_channel(address, OPTIONS)

    def exchange(self, name: str, requests: Iterator[Json]) -> Responses:
        """On the wire every call is a stream."""
        factory, methods = schema()
        method = methods[name]
        request_type = factory.GetPrototype(method.input_type)
        stub = self.channel.stream_stream(
            f"/{method.containing_service.full_name}/{name}",
            lambda request: json_format.ParseDict(request, request_type()).SerializeToString(),
            factory.GetPrototype(method.output_type).FromString,
        )
        call = stub(requests, timeout=STREAM_SECONDS_MAX)
        return Responses(replies_of(call), call.cancel)

    def call(self, method: str, request: Json) -> Json:
        replies = list(self.exchange(method, iter([request])).items)
        if method != "RangeStream" or "code" in replies[-1]:
            return replies[0] if len(replies) == 1 else {"replies": replies}
        # The server chooses where to cut, but only the last chunk may have more than keys.
        chunks = [reply["range_response"] for reply in replies]
        kvs = [kv for chunk in chunks for kv in chunk.pop("kvs", [])]
        return {**chunks[-1], "kvs": kvs, "earlier": [chunk for chunk in chunks[:-1] if chunk]}

    def watch(self, requests: "queue.SimpleQueue[Json | None]") -> Responses:
        return self.exchange("Watch", iter(requests.get, None))
