"""Uses a replica through Debian's Python client. The argument is its Redis port."""

import sys
import threading
from collections.abc import Callable

import redis  # type: ignore

port = int(sys.argv[1])
client = redis.Redis("127.0.0.1", port, client_name="test", health_check_interval=1)

assert client.ping()
assert client.client_getname() == "test"
assert client.client_info()["name"] == "test"
assert client.info()["role"] == "master"
assert client.config_get("appendfsync") == {"appendfsync": "always"}
assert client.command()["mset"]["step_count"] == 2

everything = bytes(range(256))
assert client.set(everything, everything * 8192)
assert client.get(everything) == everything * 8192
assert client.set("lock", "a", nx=True)
assert client.set("lock", "b", nx=True) is None
assert client.set("lock", "c", get=True) == b"a"
assert client.mset({f"user/{i}": i for i in range(300)})
assert client.mget("user/7", "nobody") == [b"7", None]
assert sorted(client.scan_iter("user/*", count=7)) == sorted(b"user/%d" % i for i in range(300))


def count() -> None:
    for _ in range(50):
        client.incr("counter")


threads = [threading.Thread(target=count) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
assert client.get("counter") == b"200"

pipeline = client.pipeline(transaction=False)
assert pipeline.set("p", 1).incr("p").get("p").delete("p").execute() == [True, 2, b"2", 1]


def assert_refused(command: Callable[[], object], complaint: str) -> None:
    try:
        command()
        sys.exit(f"no error about: {complaint}")
    except redis.ResponseError as error:
        assert complaint in str(error), error
    assert client.get("p") is None


assert_refused(lambda: client.lpush("p", 1), "has no lists")

abd = redis.Redis("127.0.0.1", port, db=1)
assert abd.get("lock") is None
assert abd.set("lock", "abd") and abd.get("lock") == b"abd"
assert client.get("lock") == b"c"

# This one also ends its connection.
oversized = redis.Redis("127.0.0.1", port)
assert_refused(lambda: oversized.set("p", b"x" * (9 << 20)), "Protocol error")
print("done")
