"""Sends the same random commands to Redis and to Lightcone, and compares the bytes of the replies.

    redis_differential.py SEED ROUNDS REDIS_PORT PORT OTHER_PORT

A second connection, to another replica, disturbs watched keys. Times to live are multiples of
100,000 s, so nothing expires, and a remaining time may differ by a minute. Keys come in any order.
"""

import random
import socket
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

Words = list[str]

seed, rounds, real_port, port, other_port = map(int, sys.argv[1:])
rng = random.Random(seed)
NOW = int(time.time())


class Connection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self.file = self.socket.makefile("rb")

    def send(self, commands: Sequence[Words]) -> None:
        out = []
        for words in commands:
            out.append(b"*%d\r\n" % len(words))
            out += [b"$%d\r\n%s\r\n" % (len(w), w.encode("latin-1")) for w in words]
        self.socket.sendall(b"".join(out))

    def receive(self) -> Any:
        """The bytes of a reply, or for an aggregate a list of its header and its elements."""
        line = self.file.readline()
        assert line, "the connection has closed"
        if line[:1] in b"$=" and int(line[1:]) >= 0:
            return line + self.file.read(int(line[1:]) + 2)
        if line[:1] in b"*~%" and int(line[1:]) >= 0:
            count = int(line[1:]) * (2 if line[:1] == b"%" else 1)
            return [line] + [self.receive() for _ in range(count)]
        return line


def agree(words: Words, expected: Any, got: Any, queued: list[Words]) -> bool:
    name = words[0].upper()
    if expected == got:
        return True
    if name in ("TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME") and expected[:1] == got[:1] == b":":
        a, b = int(expected[1:]), int(got[1:])
        return min(a, b) > 0 and abs(a - b) <= (60_000 if name[0] == "P" else 60)
    if not isinstance(expected, list) or not isinstance(got, list) or expected[0] != got[0]:
        return False
    if name == "KEYS":
        return sorted(expected) == sorted(got)
    return name == "EXEC" and all(agree(*each, []) for each in zip(queued, expected[1:], got[1:]))


class Pair:
    """A connection to each."""

    count = 0

    def __init__(self, port: int) -> None:
        self.ends = Connection(real_port), Connection(port)
        self.queued: list[Words] = []

    def compare(self, *commands: Words) -> None:
        for end in self.ends:
            end.send(commands)
        for words in commands:
            expected, got = (end.receive() for end in self.ends)
            if words[0] != "HELLO" and not agree(words, expected, got, self.queued):
                sys.exit(
                    f"seed {seed}: {words} in {commands}:\n"
                    f"Redis says {expected}\nand Lightcone {got}"
                )
            if got == b"+QUEUED\r\n":
                self.queued.append(words)
            elif words[0] in ("EXEC", "DISCARD"):
                self.queued = []
            Pair.count += 1


def mostly(usual: Callable[[], object], *odd: str) -> Callable[[], str]:
    return lambda: rng.choice(odd) if rng.random() < 0.12 else str(usual())


def seconds() -> int:
    return rng.randrange(1, 9) * 100_000


BAD_TIMES = "0", "-5", "soon", "1.5", "9223372036854775807"
BLANKS: dict[str, Callable[[], str]] = {
    "k": lambda: rng.choice(["a", "ab", "b", "c\xff", "c\x00"]),
    "v": mostly(lambda: rng.randrange(-20, 99), "", "text", "1.50", " 1", "\r\n\x00", "9" * 19),
    "i": mostly(lambda: rng.randrange(-6, 9), "x", "-9223372036854775808", "-100"),
    "f": mostly(lambda: rng.randrange(-99, 99) / 8, "1e3", "inf", "nan", "", "0x10", "1e-30", "1 "),
    "s": mostly(seconds, *BAD_TIMES),
    "ms": mostly(lambda: seconds() * 1000, *BAD_TIMES),
    "at": mostly(lambda: NOW + seconds(), *BAD_TIMES),
    "msat": mostly(lambda: (NOW + seconds()) * 1000, *BAD_TIMES[:-1]),
    # Never equal to a time that a key has, where the clocks would decide.
    "odd": lambda: str(rng.choice([50_000, 950_000, -1])),
    "p": lambda: rng.choice(["*", "a*", "?", "c\xff*", "[ab]", "*b", "a", "none*"]),
}
SET_OPTIONS = "NX|XX|GET|KEEPTTL|EX s|PX ms|EXAT at|PXAT msat|EX|PERSIST".split("|")
FORMS = """GET k|SET k v|SET k v|DEL k|DEL k k|UNLINK k|UNLINK k k k|EXISTS k k|INCR k|DECRBY k i
MGET k k k|MSET k v k v|SETNX k v|SETEX k s v|PSETEX k ms v|GETEX k|GETEX k PERSIST|GETEX k EX s
GETEX k PX ms|GETEX k EXAT at|GETEX k PXAT msat|GETEX k PXAT 1|GETEX k EX s PERSIST|GETEX k KEEPTTL
EXPIRE k s|PEXPIRE k ms|EXPIREAT k at|PEXPIREAT k msat|EXPIRE k s NX|EXPIRE k s XX|EXPIRE k s NX GT
EXPIRE k s GT LT|EXPIRE k s soon|PERSIST k|GETDEL k|GETSET k v|APPEND k v|STRLEN k|GETRANGE k i i
SETRANGE k i v|SETRANGE k 999999999 v|INCRBYFLOAT k f|MSETNX k v|MSETNX k v k v|MSETNX k v k
RENAME k k|RENAMENX k k|TYPE k|DBSIZE|PING|ECHO v""".replace(
    "\n", "|"
).split(
    "|"
)
INEXACT_FORMS = ["TTL k", "PTTL k", "EXPIRETIME k", "PEXPIRETIME k", "KEYS p"]
RARE_FORMS = ["FLUSHDB", "FLUSHDB ASYNC", "FLUSHDB now", "GETDEL", "TTL k k", "SETEX k s"]

# One a line.
SCRIPTS = r"""return {1, 2.9, -2.9, 'x', true, false, {KEYS[1], {ARGV[1]}}, nil, 5}
return {redis.status_reply('FINE'), redis.error_reply('MY own'), redis.error_reply('one')}
return {{err = 'a\r\nb'}, {ok = 'a\nb'}, {err = 5}, {ok = 'x', err = 'E y'}, {}}
return {redis.error_reply('-X y'), redis.error_reply(5), redis.status_reply()}
return {{double = 1.5}, {double = 1e300}, {double = 1/0}, {big_number = '12\n3'}}
return {{map = {a = 1}}, {set = {b = true}}, {verbatim_string = {format = 'md', string = 'x'}}}
redis.setresp(3) return {true, false, redis.call('get', 'none') == nil}
redis.setresp(3) return redis.call('mget', KEYS[1], 'none', KEYS[1])
redis.setresp(4)
redis.setresp()
return redis.call('get', 'none') == false
return {1e15, 2^53, 1e30, -1e30, redis.call('echo', 0.1), redis.call('echo', 1e20), type}
return {redis.sha1hex(''), redis.sha1hex(ARGV[1]), redis.sha1hex(5), redis.sha1hex({})}
return redis.sha1hex()
redis.log(redis.LOG_DEBUG, 'one', 2) return redis.replicate_commands()
redis.log(9, 'x')
redis.log('x', 'x')
redis.log(1)
return redis.call()
return redis.call('get', {})
return redis.call('nothing')
return redis.call('get')
return redis.call('multi')
return redis.call('eval', 'return 1', 0)
return {redis.pcall(), redis.pcall('nothing'), redis.pcall('get'), redis.pcall('watch', 'a')}
return {pcall(redis.call, 'incrby', KEYS[1], 'x')}
return {pcall(error, 'plain', 0)}
return {pcall(function() return 1, 2 end)}
redis.call('set', KEYS[1], 'before') error('halfway')
redis.call('set', KEYS[1], 'before') redis.call('incr', KEYS[1]) redis.call('del', KEYS[1])
error({err = 'MINE own'})
error(redis.error_reply('MINE own'))
error()
return nil + 1
return undefined
defined = 1
return io.open('x')
return loadfile('x')
return require('x')
return (
#KEYS
return loadstring('return 7')()
return {cjson.encode({1, 'a', {b = true}}), cjson.decode('{"a":[5]}').a, bit.band(12, 10)}
return cjson.decode('{')
return {string.format('%5.1f', 1.25), ('ab'):rep(2):gsub('b', 'c'), math.floor(2.5), #ARGV}
local keys = redis.call('keys', '*') table.sort(keys) return keys
local keys = redis.call('scan', 0, 'match', 'a*', 'count', 999)[2] table.sort(keys) return keys
for _, key in ipairs(redis.call('keys', 'a*')) do redis.call('append', key, '!') end
redis.call('flushdb') redis.call('set', KEYS[1], 1) return redis.call('dbsize')
return redis.call('ttl', KEYS[1]) > 0
return""".split(
    "\n"
)


def fill(form: str) -> Words:
    return [BLANKS[word]() if word in BLANKS else word for word in form.split()]


def plain(forms: list[str] = FORMS) -> Words:
    roll = rng.random()
    if roll < 0.2:
        return fill(" ".join(["SET k v"] + rng.choices(SET_OPTIONS, k=rng.randrange(1, 4))))
    return fill(rng.choice(RARE_FORMS if roll > 0.98 else forms))


def script() -> Words:
    if rng.random() < 0.3:
        return ["EVAL", rng.choice(SCRIPTS)] + fill("1 k v")
    calls = []
    arguments: Words = []
    for words in (plain() for _ in range(rng.randrange(1, 5))):
        places = (f"ARGV[{len(arguments) + i + 1}]" for i in range(len(words)))
        calls.append(f"redis.{rng.choice(['call', 'pcall', 'pcall'])}({', '.join(places)})")
        arguments += words
    name = "EVAL_RO" if rng.random() < 0.1 else "EVAL"
    return [name, "return {" + ",\n".join(calls) + "}"] + fill("2 k k") + arguments


def command(with_scripts: bool = True) -> Words:
    return script() if with_scripts and rng.random() < 0.25 else plain(FORMS + 2 * INEXACT_FORMS)


def transaction() -> list[Words]:
    body = [command() for _ in range(rng.randrange(6))]
    if rng.random() < 0.15:
        body.append(fill(rng.choice(["MULTI", "WATCH k", "UNWATCH", "GET"])))
    return [["MULTI"], *body, rng.choice([["EXEC"]] * 12 + [["DISCARD"], ["EXEC", "now"]])]


def compare_fixed(main: Pair) -> None:
    digest = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db"
    for body in SCRIPTS:
        main.compare(["EVAL", body, "1", "a", "v"])
    for line in f"""SCRIPT FLUSH|EVALSHA {digest} 0|SCRIPT LOAD return_1|EVALSHA {digest.upper()} 0
SCRIPT EXISTS {digest} none|SCRIPT FLUSH SYNC|SCRIPT EXISTS {digest}|EVAL return_1 0
EVALSHA_RO {digest} 0|EVALSHA short x|EVALSHA {digest} x|EVAL return_1 -1|EVAL return_1 2 a
SCRIPT LOAD return_(|SCRIPT LOAD|SCRIPT EXISTS|SCRIPT FLUSH now|SCRIPT KILL|EXEC|DISCARD|UNWATCH
SET a 1 EXAT 1|GET a|SET a 1|SET a 2 XX GET PXAT 1|EXISTS a""".replace(
        "\n", "|"
    ).split(
        "|"
    ):
        main.compare([word.replace("n_", "n ") for word in line.split()])
    main.compare(["EVAL", "#!lua flags=no-writes\nreturn redis.pcall('del', 'a')", "0"])
    for first in "SET a 1", "SET a 1 EX 500000", "DEL a":
        for flags in "GT", "LT", "XX GT", "XX LT":
            main.compare(*map(fill, [first, f"EXPIRE a odd {flags}", "TTL a"]))


main, other = Pair(port), Pair(other_port)
for version in "23":
    main.compare(["HELLO", version])
    compare_fixed(main)
    for _ in range(rounds):
        main.compare(*(command() for _ in range(rng.randrange(12))))
        if rng.random() < 0.5:
            main.compare(fill(rng.choice(["WATCH k", "WATCH k k"])))
            for _ in range(rng.randrange(3)):
                rng.choice([main, other, other]).compare(command(with_scripts=False))
            if rng.random() < 0.2:
                key = BLANKS["k"]()
                other.compare(["SETNX", key, "1"], ["DEL", key])
            if rng.random() < 0.1:
                main.compare(["UNWATCH"])
        main.compare(*transaction())
print(Pair.count, "replies are the same")
