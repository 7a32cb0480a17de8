"""Devices that can be compiled for without a GPU or a driver."""

import functools
import importlib
import mmap
from pathlib import Path
from typing import Any

from jax.experimental import topologies

MODELS = {"A100": "NVIDIA A100-SXM4-80GB", "H100": "NVIDIA H100 80GB HBM3"}


@functools.cache
def device(model: str) -> Any:
    """JAX's CUDA plugin holds XLA's description of each model, as text."""
    try:
        plugin = importlib.import_module("jax_plugins.xla_cuda13")
    except ImportError:
        raise SystemExit(
            "This needs JAX's CUDA plugin. Run `make gpu`, which installs it."
        ) from None
    library = next(Path(str(plugin.__file__)).parent.glob("xla_cuda_plugin.*"))
    with library.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        name = text.find(f'device_description_str: "{MODELS[model]}"'.encode())
        if name < 0:
            raise SystemExit(f"This CUDA plugin does not describe the {model}. Run `make gpu`.")
        first, last = text.rfind(b"gpu_device_info {", 0, name), text.find(b"\0", name)
        description = text[first:last].decode()
    found = topologies.get_topology_desc("gpu", "cuda", target_config=description, topology="1x1x1")
    return found.devices[0]
