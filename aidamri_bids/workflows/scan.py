"""The builder that each scan's workflow is wired with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import Node, Workflow

from aidamri_bids.dataset.scan import Scan
from aidamri_bids.interfaces.publish import publish_scan
from aidamri_bids.interfaces.step import Call, Step
from aidamri_bids.settings import Settings


@dataclass(frozen=True)
class Link:
    """A value that will come from another node."""

    node: Node
    field: str = "outcome"


class ScanFlow:
    """Builds the workflow of one scan.

    `inputnode.anatomy` takes the Anatomy to align to; `outputnode.anatomy` offers one, and
    `outputnode.status` says how the scan ended.
    """

    def __init__(self, scan: Scan, settings: Settings) -> None:
        self.scan = scan
        self.settings = settings
        name = f"{scan.stem}_{scan.suffix}".replace("+", "_")
        self.workflow = Workflow(name=name)
        self.anatomy = Link(Node(IdentityInterface(["anatomy"]), name="inputnode"), "anatomy")
        self._steps: list[Link] = []

    def step(
        self,
        function: Callable[..., Any],
        *,
        threaded: bool = False,
        mem_gb: float = 0.5,
        **arguments: Any,
    ) -> Link:
        """Add `function(stage, **arguments)`; an argument may be a value or a Link."""
        threads = (self.settings.run.omp_nthreads or 1) if threaded else 1
        interface = Step(function, list(arguments))
        node = Node(interface, name=function.__name__, n_procs=threads, mem_gb=mem_gb)
        fixed = {"scan": self.scan, "threads": threads, "seed": self.settings.run.random_seed}
        self._steps.append(self._wire(node, arguments | fixed))
        return self._steps[-1]

    def finish(self, anatomy: Link | None = None) -> Workflow:
        """Publish what the steps staged, and return the workflow."""
        arguments: dict[str, Any] = {f"step{n}": link for n, link in enumerate(self._steps)}
        arguments |= {"scan": self.scan, "output_dir": self.settings.output_dir}
        # Always run, so that deleted outputs come back from the work folder.
        publish = Node(Call(publish_scan, list(arguments)), name="publish", overwrite=True)
        outputs = {"status": self._wire(publish, arguments)}
        if anatomy is not None:
            outputs["anatomy"] = anatomy
        self._wire(Node(IdentityInterface(list(outputs)), name="outputnode"), outputs)
        return self.workflow

    def _wire(self, node: Node, arguments: dict[str, Any]) -> Link:
        for name, value in arguments.items():
            if isinstance(value, Link):
                self.workflow.connect(value.node, value.field, node, name)
            else:
                setattr(node.inputs, name, value)
        if self.workflow.get_node(node.name) is None:
            self.workflow.add_nodes([node])
        return Link(node)
