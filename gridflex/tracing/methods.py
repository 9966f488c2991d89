"""The tracing methods by name."""

from typing import Literal, TypeAlias

from gridflex.tracing.bialek import bialek_pools
from gridflex.tracing.flows import DirectedFlows, Losses
from gridflex.tracing.kirschen import find_commons, kirschen_pools
from gridflex.tracing.pools import Pools

Method: TypeAlias = Literal["bialek", "kirschen"]


def pools_of(flows: DirectedFlows, method: Method, losses: Losses) -> list[Pools]:
    """The generation side's pools and the demand side's."""
    if method == "bialek":
        return [bialek_pools(side, losses) for side in flows.sides]
    return [kirschen_pools(side, find_commons(side, flows.layout.nodes)) for side in flows.sides]
