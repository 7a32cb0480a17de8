"""A network namespace that has only `lo`, so that no daemon or test socket can be reached."""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
from pathlib import Path

UNSHARE = ["unshare", "--map-root-user", "--net", "--uts"]
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


def can_isolate() -> bool:
    return bool(shutil.which("unshare")) and not subprocess.run([*UNSHARE, "true"]).returncode


def environment() -> dict[str, str]:
    kept = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    paths = [str(Path(__file__).parents[2]), *filter(None, [kept.get("PYTHONPATH")])]
    return kept | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": os.pathsep.join(paths)}


def bring_up_loopback() -> None:
    """Call this inside the namespace, before opening any socket."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise RuntimeError("This must run in a network namespace that has only lo.")
    socket.sethostname("localhost")
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
