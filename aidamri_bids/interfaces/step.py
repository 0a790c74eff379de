"""The nipype interface that runs a step: a typed function whose first argument is a Stage."""

import dataclasses
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from nipype.interfaces.base import (
    DynamicTraitedSpec,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)
from nipype.interfaces.io import add_traits
from threadpoolctl import threadpool_limits

import aidamri_bids
from aidamri_bids.dataset.scan import Scan
from aidamri_bids.dataset.stage import RECORD, Stage
from aidamri_bids.errors import Failure

FAILURE_MARK = "failure.txt"


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What flows along the graph's edges.

    A failure travels as a value, so that the scan's last step and the report still run.
    """

    scan_path: Path
    value: Any
    # The record of this step and of each step of the same scan that it built on.
    records: tuple[Path, ...]
    failure: Failure | None = None


def fingerprint(value: Any) -> Any:
    """A stable stand-in for `value` that changes when it, or a file that it names, does."""
    if isinstance(value, Path):
        if not value.is_file():
            return str(value)
        status = value.stat()
        return str(value), status.st_size, status.st_mtime_ns
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if dataclasses.is_dataclass(value):
        return fingerprint(vars(value))
    if isinstance(value, dict):
        return [(key, fingerprint(item)) for key, item in sorted(value.items())]
    if isinstance(value, list | tuple):
        return [fingerprint(item) for item in value]
    return repr(value)


@cache
def _code_digest() -> str:
    """Results of other code are never reused, even under the same version number."""
    sources = sorted(Path(aidamri_bids.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Inputs(DynamicTraitedSpec):
    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        described = fingerprint(self.trait_get() | {"code": _code_digest()})
        return described, hashlib.sha256(repr(described).encode()).hexdigest()[:32]


class _Outputs(TraitedSpec):
    outcome = traits.Any()


class Call(SimpleInterface):
    """Calls `function` with the inputs named in `names`. Files are hashed wherever they occur."""

    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(self, function: Callable[..., Any], names: list[str]) -> None:
        super().__init__()
        self.function = function
        self.names = names
        add_traits(self.inputs, names)

    def arguments(self) -> dict[str, Any]:
        values = {name: getattr(self.inputs, name) for name in self.names}
        return {name: value if isdefined(value) else None for name, value in values.items()}

    def _run_interface(self, runtime: Any) -> Any:
        self._results["outcome"] = self.function(**self.arguments())
        return runtime


class Step(Call):
    """Calls `function(stage, ...)` for one scan, with each Outcome replaced by its value.

    After a failure of the same scan the step is skipped; another scan's failure arrives as None.
    """

    def __init__(self, function: Callable[..., Any], names: list[str]) -> None:
        super().__init__(function, [*names, "scan", "threads", "seed"])

    def _run_interface(self, runtime: Any) -> Any:
        arguments = self.arguments()
        scan: Scan = arguments.pop("scan")
        stage = Stage(scan, Path(runtime.cwd), arguments.pop("threads"), arguments.pop("seed"))
        earlier = {name: item for name, item in arguments.items() if isinstance(item, Outcome)}
        own = [item for item in earlier.values() if item.scan_path == scan.path]
        records = tuple(dict.fromkeys(record for item in own for record in item.records))
        failure = next((item.failure for item in own if item.failure), None)
        value = None
        if failure is None:
            sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(stage.threads)
            try:
                # BLAS sums differently on several threads, and our kernels bring their own.
                with threadpool_limits(1):
                    values = {name: item.value for name, item in earlier.items()}
                    value = self.function(stage, **arguments | values)
                stage.close()
                records += (stage.folder / RECORD,)
            except Exception as error:
                value, failure = None, Failure.of(error, scan.path)
                with suppress(OSError):
                    (stage.folder / FAILURE_MARK).write_text(failure.details)
        self._results["outcome"] = Outcome(scan.path, value, records, failure)
        return runtime
