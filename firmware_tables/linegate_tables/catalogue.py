"""The one place where pipelines and cores get their names."""

import difflib
import importlib
import os
import sys

from linegate import hash as hashes
from linegate import match, parse, pipelines, rdma, state, stream
from linegate.match.priority import FIVE_TUPLE

from .classifier import compile_classifier
from .design import Design
from .errors import InputError
from .remote_lookup import compile_lookup
from .umbrella import SIZED_BY, compile_exchange
from .vxlan_gateway import compile_gateway

__all__ = ["CORES", "PIPELINES", "find_design"]


def _short_cut(
    *,
    key: str = FIVE_TUPLE,
    size: int = 10240,
    trees: int = 4,
    flows: int = 1024,
    counting: str = "csum16,crc-16",
) -> match.ShortCut:
    """A tree-match that remembers the answers for busy flows."""
    tree = match.TreeMatch(key=key, size=size, trees=trees, steered=True)
    return match.ShortCut(tree, flows=flows, counting=counting)


PIPELINES = [
    Design("vxlan-gateway", pipelines.VxlanGateway, compile_gateway, sized_by={"sources": "macs"}),
    Design("umbrella", pipelines.Umbrella, compile_exchange, sized_by=SIZED_BY),
    Design("classifier", pipelines.Classifier, compile_classifier),
    Design("remote-lookup", pipelines.RemoteLookup, compile_lookup),
]

CORES = [
    Design("frame-fifo", stream.FrameFifo),
    Design("frame-crossing", stream.FrameCrossing),
    Design("width-converter", stream.WidthConverter),
    Design("arbiter", stream.Arbiter),
    Design("demultiplexer", stream.Demultiplexer),
    Design("reorder", stream.Reorder),
    Design("holding-buffer", stream.HoldingBuffer),
    Design("parser", parse.Parser),
    Design("deparser", parse.Deparser),
    Design("exact-match", match.ExactMatch),
    Design("prefix-match", match.PrefixMatch),
    Design("ternary-match", match.TernaryMatch),
    Design("tree-match", match.TreeMatch),
    Design("short-cut", _short_cut),
    Design("cam", match.Cam),
    Design("chained-table", match.ChainedTable),
    Design("replicator", match.Replicator),
    Design("counters", state.Counters),
    Design("meters", state.Meters),
    Design("counting-bloom", state.CountingBloom),
    Design("count-min-sketch", state.CountMinSketch),
    Design("link-state", state.LinkState),
    Design("roce-requester", rdma.Requester),
    Design("icrc", rdma.Icrc),
    Design("crc-hash", hashes.CrcHash),
    Design("h3-hash", hashes.H3Hash),
    Design("tabulation-hash", hashes.TabulationHash),
    Design("checksum", hashes.InternetChecksum),
    Design("modulo", hashes.Modulo),
]


def _import(name: str) -> Design:
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {module!r}: {error}") from None
    if isinstance(found, Design):
        return found
    if not callable(found):
        raise InputError(f"module {module!r} has no design or component named {attribute!r}")
    return Design(attribute, found)


def find_design(name: str) -> Design:
    """Look up one of ours, or import ``module:object``: a :class:`Design`, or a component class."""
    if all(name.partition(":")) and not name.startswith("."):
        return _import(name)
    designs = {design.name: design for design in (*PIPELINES, *CORES)}
    if name not in designs:
        close = difflib.get_close_matches(name, designs, n=1)
        hint = f"did you mean {close[0]}?" if close else "see 'linegate list'"
        raise InputError(f"there is no pipeline or core {name!r}; {hint}")
    return designs[name]
