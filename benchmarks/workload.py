"""The traffic of the thesis on remote lookup, and caches in software to compare with."""

import collections
import heapq
import random
import struct
from collections.abc import Sequence
from typing import NamedTuple

from scapy.utils import checksum


class Flow(NamedTuple):
    src: int
    dst: int
    sport: int
    dport: int

    def frame(self) -> bytes:
        """64 bytes of UDP."""
        ip = struct.pack("!BBHIBBHII", 0x45, 0, 50, 0, 64, 17, 0, self.src, self.dst)
        ip = ip[:10] + checksum(ip).to_bytes(2) + ip[12:]
        udp = struct.pack("!4H", self.sport, self.dport, 30, 0) + bytes(22)
        return bytes.fromhex("020000000001 020000000003 0800") + ip + udp


def addresses(hosts: int) -> list[int]:
    """10.0.0.1 to 10.0.0.254, 10.0.1.1, and so on."""
    return [10 << 24 | n // 254 << 8 | n % 254 + 1 for n in range(hosts)]


def packets(hosts: int, flows: int, *, seed: int = 1, shuffled: bool = False) -> list[Flow]:
    """One flow after another. One in 50 has 500 to 1,000 packets, and the rest 1 to 50."""
    rng, known, sent = random.Random(seed), addresses(hosts), []
    major = set(rng.sample(range(flows), flows // 50))
    for n in range(flows):
        flow = Flow(*rng.sample(known, 2), rng.randrange(49152, 65536), 1234)
        sent += [flow] * (rng.randint(500, 1000) if n in major else rng.randint(1, 50))
    if shuffled:
        rng.shuffle(sent)
    return sent


def static_hits(keys: Sequence[int], entries: int, hosts: int) -> int:
    """The thesis's baseline: a table of hosts drawn at random."""
    table = set(random.Random(1).sample(addresses(hosts), entries))
    return sum(key in table for key in keys)


def lru_hits(keys: Sequence[int], entries: int) -> int:
    cache, hits = collections.OrderedDict[int, None](), 0
    for key in keys:
        hits += key in cache
        cache[key] = None
        cache.move_to_end(key)
        if len(cache) > entries:
            cache.popitem(last=False)
    return hits


def optimal_hits(keys: Sequence[int], entries: int) -> int:
    """Belady's rule, with a key free to pass the cache by: drop what is next needed last."""
    following, upcoming = [], dict[int, int]()
    for n in reversed(range(len(keys))):
        following.append(upcoming.get(keys[n], len(keys) + n))
        upcoming[keys[n]] = n
    # An entry is known by when it is next needed. Those left in the heap by a hit are in the past.
    cache, heap, hits = set[int](), list[int](), 0
    for now, then in enumerate(reversed(following)):
        hits += now in cache
        cache.discard(now)
        cache.add(then)
        heapq.heappush(heap, -then)
        if len(cache) > entries:
            cache.remove(-heapq.heappop(heap))
    return hits
