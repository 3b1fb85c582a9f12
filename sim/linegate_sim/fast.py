"""The fast simulator: a pipeline's Verilog under Verilator, driven by ``harness.cpp``."""

import ctypes
import itertools
import json
import os
from array import array
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import linegate
from linegate.pipelines import VERDICT
from linegate_tables import PIPELINES, Build, DeviceError

from .cache import cached
from .simulator import ALL_UP, PATIENCE, REPLY, SETTLING, Activity, Offer, Stop, clock_hz, own_mask
from .verilator import compile_design, toolchain_identity

__all__ = ["FastSimulator", "build_identity"]

_HARNESS = Path(__file__).with_name("harness.cpp")
_POINTER, _COUNT, _FLAG = ctypes.c_void_p, ctypes.c_uint64, ctypes.c_bool
_FUNCTIONS: dict[str, tuple[Any, list[Any]]] = {
    "open": (_POINTER, [ctypes.c_char_p]),
    "close": (None, []),
    "reset": (None, []),
    "cycle": (_COUNT, []),
    "stall": (None, [ctypes.c_double, ctypes.c_double, _COUNT]),
    "set_links": (None, [_POINTER]),
    "offer": (None, [_COUNT, *[_POINTER] * 5]),
    "listen": (None, [ctypes.c_int]),
    "reply": (None, [_POINTER, _COUNT, ctypes.c_uint8, _COUNT, _COUNT]),
    "advance": (ctypes.c_int, [_FLAG, _FLAG, _COUNT, _COUNT]),
    "access": (_COUNT, [_FLAG, _COUNT, _POINTER, _POINTER]),
    "logs": (None, [_POINTER, _POINTER]),
    "forget": (None, []),
}


class _Limits(ctypes.Structure):
    _fields_ = (
        *((name, _COUNT) for name in ("patience", "settling")),
        *((f"verdict_{name}", _COUNT) for name in ("drop", "last", "own")),
        ("clock_hz", ctypes.c_double),
    )


def build_identity(build: Build) -> list[str | bytes]:
    """The content that a build's simulator is cached by.

    For our own pipelines that is their source, which spares converting them just to find the
    cache. Anyone else's could depend on anything, so it is their Verilog.
    """
    if build.design not in PIPELINES:
        return [*toolchain_identity(), build.export().verilog]
    sources = sorted(Path(linegate.__file__).parent.rglob("*.py"))
    return [*toolchain_identity(), json.dumps(build.manifest), *(s.read_bytes() for s in sources)]


class FastSimulator:
    """A :class:`Simulator` in this process. The first use of a build compiles it.

    Parameters
    ----------
    waves : Path, optional
        An FST file to write.
    status : function
        Told what is going on when it takes long.
    """

    def __init__(
        self,
        build: Build,
        *,
        waves: Path | None = None,
        status: Callable[[str], None] = lambda text: None,
    ) -> None:
        def make(folder: Path) -> None:
            status("Converting the gateware to Verilog")
            design = build.export()
            status("Compiling the simulator, which is kept for next time")
            compile_design(
                design,
                folder,
                main=_HARNESS,
                output="harness.so",
                link=["-shared"],
                waves=bool(waves),
            )

        folder = cached(
            "fast", [*build_identity(build), _HARNESS.read_bytes(), str(bool(waves))], make
        )
        # Only clocking lets other threads run: getting the interpreter back takes milliseconds.
        brief, lengthy = (load(str(folder / "harness.so")) for load in (ctypes.PyDLL, ctypes.CDLL))
        self._functions = {}
        for name, (result, arguments) in _FUNCTIONS.items():
            library = lengthy if name == "advance" else brief
            self._functions[name] = function = library[f"harness_{name}"]
            function.restype, function.argtypes = result, [_POINTER, *arguments]

        masks = (1 << VERDICT[name].offset for name in ("drop", "last"))
        core = build.manifest["blocks"]["core"]
        limits = _Limits(PATIENCE, SETTLING, *masks, own_mask(core) >> 64, clock_hz(core["width"]))
        ends = (note["offset"] + note["width"] for note in core.get("notes", {}).values())
        self._verdict_bytes = 8 * -(-max(ends, default=VERDICT.size) // 64)
        self._handle = self._functions["open"](ctypes.byref(limits), os.fsencode(waves or ""))
        self.set_links(ALL_UP)

    def _call(self, name: str, *arguments: Any) -> Any:
        if self._handle is None:
            raise ValueError("The simulator is closed")
        raw = (each.buffer_info()[0] if isinstance(each, array) else each for each in arguments)
        return self._functions[name](self._handle, *raw)

    @property
    def cycle(self) -> int:
        return int(self._call("cycle"))

    def offer(self, frames: Sequence[Offer]) -> None:
        if frames:
            data, ports, due, errors = zip(*frames)
            if not all(data):
                raise ValueError("A stream cannot carry a frame of no bytes")
            columns = (array("Q", map(len, data)), bytes(ports), array("Q", due), bytes(errors))
            self._call("offer", len(frames), b"".join(data), *columns)

    def listen(self, port: int) -> None:
        self._call("listen", port)

    def reply(self, frame: Offer, tag: int) -> None:
        self._call("reply", frame.data, len(frame.data), frame.port, frame.due, REPLY + tag)

    def advance(self, *, drain: bool, serial: bool, deadline: int, irq_after: int) -> Stop:
        return Stop(self._call("advance", drain, serial, deadline, irq_after))

    def collect(self) -> Activity:
        starts, sizes = array("Q", [0] * 4), array("Q", [0] * 4)
        self._call("logs", starts, sizes)
        *logs, data = (ctypes.string_at(start, size) for start, size in zip(starts, sizes))
        self._call("forget")
        entered, verdicts, sent = (array("Q", log) for log in logs)
        ends = itertools.pairwise(itertools.accumulate(sent[::4], initial=0))
        frames = (data[start:end] for start, end in ends)
        words: Iterable[int] = verdicts
        if (size := self._verdict_bytes) > verdicts.itemsize:
            words = (
                int.from_bytes(logs[1][n : n + size], "little")
                for n in range(0, len(logs[1]), size)
            )
        return Activity(entered, words, zip(frames, sent[1::4], sent[2::4], sent[3::4]))

    def _access(self, write: bool, addresses: Sequence[int], words: "array[int]") -> None:
        done = self._call("access", write, len(addresses), array("I", addresses), words)
        if done < len(addresses):
            raise DeviceError(f"The device refused an access to address {addresses[done]:#x}")

    def write(self, addresses: Sequence[int], words: Sequence[int]) -> None:
        self._access(True, addresses, array("I", words))

    def read(self, addresses: Sequence[int]) -> list[int]:
        words = array("I", [0] * len(addresses))
        self._access(False, addresses, words)
        return words.tolist()

    def stall(self, source: float, sink: float, seed: int) -> None:
        self._call("stall", source, sink, seed)

    def set_links(self, up: int) -> None:
        self._call("set_links", up.to_bytes(32, "little"))

    def reset(self) -> None:
        self._call("reset")
        self._call("forget")

    def close(self) -> None:
        if self._handle is not None:
            self._call("close")
            self._handle = None
