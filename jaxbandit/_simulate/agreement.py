"""Let the processes of one run agree on a number."""

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbandit._simulate.placement import Placement


def largest(placement: Placement, number: float) -> float:
    """Over the placement's processes, all of which must ask. It is rounded to float32."""
    if not placement.spans_processes:
        return number
    sharding = NamedSharding(Mesh(np.array(placement.devices), ("all",)), PartitionSpec("all"))
    each = jax.make_array_from_callback(
        (len(placement.devices),), sharding, lambda _: np.array([number], np.float32)
    )
    return float(placement.fetch(each).max())
