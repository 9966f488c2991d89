"""Searches on a directed graph that is given as the tail and head of each edge."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gridflex._types import Bools, Ints


def adjacency(size: int, tail: Ints, head: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))


def reached(graph: sparse.csr_array, starts: Ints) -> Bools:
    """The vertices that a path from any of `starts` leads to, those included."""
    # One more vertex, with an edge to every start, makes it a single search.
    root = graph.shape[0]
    heads = np.concatenate([graph.indices, starts], dtype=np.int32)
    first_edge = np.concatenate([graph.indptr, [len(heads)]], dtype=np.int32)
    rooted = sparse.csr_array((np.ones(len(heads)), heads, first_edge), shape=(root + 1, root + 1))
    found = np.zeros(root + 1, dtype=bool)
    found[breadth_first_order(rooted, root, return_predecessors=False)] = True
    return found[:root]


def downhill_rank(graph: sparse.csr_array) -> Ints:
    """A numbering of the vertices in which edges lead upwards, but for those on a cycle."""
    # SciPy numbers strong components as its search leaves them. Only speed depends on that.
    order = np.argsort(-connected_components(graph, connection="strong")[1], kind="stable")
    rank = np.empty(len(order), dtype=np.int32)
    rank[order] = np.arange(len(order))
    return rank


def inherited_bits(graph: sparse.csr_array, bits: Ints) -> Ints:
    """For each vertex, the union of `bits` (one row a vertex) over all vertices that reach it."""
    count, group = connected_components(graph, connection="strong")
    if count < len(bits):
        # The vertices of a cycle reach each other, so they share one row.
        tail, head = (group[ends] for ends in graph.nonzero())
        merged = np.zeros((count, bits.shape[1]), dtype=bits.dtype)
        np.bitwise_or.at(merged, group, bits)
        return inherited_bits(adjacency(count, tail[tail != head], head[tail != head]), merged)[group]
    union, degree = bits.copy(), np.diff(graph.indptr)
    is_loop = graph.diagonal() != 0
    waiting = np.bincount(graph.indices, minlength=count) - is_loop
    ready, arrival = np.flatnonzero(waiting == 0), np.empty(count, dtype=np.int64)
    while len(ready):
        fan = degree[ready]
        tail = np.repeat(ready, fan)
        order = np.arange(len(tail))
        head = graph.indices[np.repeat(graph.indptr[ready] + fan - np.cumsum(fan), fan) + order]
        inherited = union.take(tail, axis=0)
        # Of several edges into one vertex, one is written directly and only the others need the slow `at`.
        arrival[head] = order
        is_first = arrival[head] == order
        union[head[is_first]] |= inherited[is_first]
        np.bitwise_or.at(union, head[~is_first], inherited[~is_first])
        np.subtract.at(waiting, head, 1)
        ready = head[is_first & (waiting[head] == 0)]
    return union
