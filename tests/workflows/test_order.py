from types import SimpleNamespace

import networkx as nx

from aidamri_bids.workflows.runtime.order import held_back, ranks


class Step(SimpleNamespace):
    __hash__ = object.__hash__


def test_long_steps_start_first_and_then_one_animal_is_finished_along_its_longest_chain():
    graph, first = nx.DiGraph(), []
    for animal in ("sub-02", "sub-01"):
        draw, fit, register, track = (
            Step(fullname=f"aidamri.{animal}.{name}", typical_s=seconds)
            for name, seconds in (("draw", 2), ("fit", 1), ("register", 10), ("track", 5))
        )
        graph.add_nodes_from([draw, register])
        graph.add_edge(fit, track)
        first += [draw, fit, register]
    nodes = list(nx.topological_sort(graph))
    rank = dict(zip(nodes, ranks(graph, nodes), strict=True))
    assert [step.fullname.removeprefix("aidamri.") for step in sorted(first, key=rank.get)] == [
        "sub-01.register",
        "sub-02.register",
        "sub-01.fit",
        "sub-01.draw",
        "sub-02.fit",
        "sub-02.draw",
    ]


def test_an_animal_has_one_figure_drawn_at_a_time_and_nothing_else_waits():
    names = ("01.T2w.draw_anatomy", "01.dwi.draw_series", "01.dwi.fit", "02.dwi.draw_series")
    first, second, fit, other = (Step(fullname=f"aidamri.sub-{name}") for name in names)
    assert held_back([first, second, fit, other], []) == {second}
    assert held_back([second, fit, other], [first]) == {second}
    assert held_back([second, other], [fit]) == set()
