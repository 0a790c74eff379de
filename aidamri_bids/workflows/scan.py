"""The builder that each scan's workflow is wired with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import Node, Workflow

from aidamri_bids.dataset.scan import Scan
from aidamri_bids.files.lock import locked
from aidamri_bids.settings import Settings
from aidamri_bids.workflows.runtime.publish import publish_scan
from aidamri_bids.workflows.runtime.step import Call, Step, is_whole


@dataclass(frozen=True)
class Link:
    """A value that will come from another node."""

    node: Node
    field: str = "outcome"


class _StepNode(Node):
    typical_s: float

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """nipype's own would reuse a failure, and finds nothing below a folder named like [1]."""
        folder = Path(self.output_dir())
        valid = (
            is_whole(folder)
            and (folder / f"result_{self.name}.pklz").exists()
            and (folder / f"_0x{self._get_hashval()[1]}.json").exists()
        )
        return valid, valid

    def run(self, updatehash: bool = False) -> Any:
        """Jobs of different animals share the steps that prepare a multi-atlas."""
        with locked(Path(f"{self.output_dir()}.lock")):
            return super().run(updatehash)


def node_name(name: str) -> str:
    """A scan's or animal's name without the one sign of a BIDS label that nipype refuses."""
    return name.replace("+", "_")


class ScanFlow:
    """Builds the workflow of one scan.

    `inputnode.anatomy` takes the Anatomy to align to; `outputnode.anatomy` offers one, and
    `outputnode.status` says how the scan ended.
    """

    def __init__(self, scan: Scan, settings: Settings) -> None:
        self.scan = scan
        self.settings = settings
        self.workflow = Workflow(name=node_name(scan.name))
        self.anatomy = Link(Node(IdentityInterface(["anatomy"]), name="inputnode"), "anatomy")
        self._steps: list[Link] = []

    def step(
        self,
        function: Callable[..., Any],
        *,
        threaded: bool = False,
        seeded: bool = False,
        mem_gb: float = 0.5,
        typical_s: float = 1.0,
        name: str | None = None,
        **arguments: Any,
    ) -> Link:
        """Add `function(context, **arguments)`; an argument may be a value or a Link.

        Only a `threaded` step gets more than one thread, and only a `seeded` one --random-seed.
        `typical_s` is a rough time, which decides which step starts first.
        """
        threads = (self.settings.run.omp_nthreads or 1) if threaded else 1
        interface = Step(function, list(arguments))
        node = _StepNode(interface, name=name or function.__name__, n_procs=threads, mem_gb=mem_gb)
        node.typical_s = typical_s
        seed = self.settings.run.random_seed if seeded else None
        # A stray file changes these, and must not make every step run again.
        scan = replace(self.scan, flags=(), notes=())
        fixed = {"scan": scan, "threads": threads, "seed": seed}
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
