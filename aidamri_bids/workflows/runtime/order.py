"""Which of the steps that are ready starts first. No result depends on it."""

from collections.abc import Iterable, Sequence
from typing import Any

# A step of this many seconds must not be left to run alone at the end.
_LONG_S = 10.0
# Most of this is loading the plotting libraries. It starts an animal's figures while another worker
# tracks streamlines. They still follow denoising, whose memory would else come on top of theirs.
DRAWING_S = 2.0


def ranks(graph: Any, nodes: Sequence[Any]) -> list[tuple[bool, str, float]]:
    """A key to sort each of `nodes` by, which must be in an order in which they could run.

    The long steps come first. Then the animals are finished one by one, so that reports come
    early, each along its longest chain of steps.
    """
    typical_s = {node: getattr(node, "typical_s", 1.0) for node in nodes}
    chain_s: dict[Any, float] = {}
    for node in reversed(nodes):
        later_s = [chain_s[successor] for successor in graph.successors(node)]
        chain_s[node] = typical_s[node] + max(later_s, default=0)
    return [(typical_s[node] < _LONG_S, _animal(node), -chain_s[node]) for node in nodes]


def held_back(ready: Iterable[Any], running: Iterable[Any]) -> set[Any]:
    """The figures that wait for another of the same animal. `ready` is in the order of `ranks`.

    A second worker would take longer to load the plotting libraries than the first takes to draw
    them all, and would keep those in memory.
    """
    drawing, waiting = {_animal(node) for node in running if _draws(node)}, set()
    for node in filter(_draws, ready):
        if _animal(node) in drawing:
            waiting.add(node)
        drawing.add(_animal(node))
    return waiting


def _animal(node: Any) -> str:
    return str(node.fullname.split(".")[1])


def _draws(node: Any) -> bool:
    return bool(node.fullname.rpartition(".")[2].startswith("draw_"))
