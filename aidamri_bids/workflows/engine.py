"""Running a graph with nipype."""

import gc
import logging
import shutil
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins
from nipype.pipeline.engine import Workflow

from aidamri_bids.errors import AidamriError, UsageError
from aidamri_bids.interfaces.step import FAILURE_MARK


class _MultiProc(plugins.MultiProcPlugin):
    """nipype's own waits for ever when the system kills a worker."""

    def _async_callback(self, args: Future[Any]) -> None:
        if args.exception() is None:
            super()._async_callback(args)

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if future.done() and future.exception() is not None:
            # Not an Exception, which nipype would take for one node's failure.
            raise _WorkerDied
        return super()._get_result(taskid)


class _WorkerDied(BaseException):
    pass


def check_plugin(name: str) -> None:
    if not hasattr(plugins, f"{name}Plugin"):
        raise UsageError(f"nipype has no plugin '{name}'. Try MultiProc, Linear or SLURM.")


def run_graph(
    workflow: Workflow,
    plugin: str,
    nprocs: int,
    mem_gb: float,
    log_path: Path,
    on_node: Callable[[Any, str], None],
) -> None:
    """Run every node that has no valid result yet. `on_node` hears of each start and end."""
    for name in workflow.list_node_names():
        folder = Path(workflow.base_dir, workflow.name, *name.split("."))
        # What failed may work now: the disk may have room again.
        if (folder / FAILURE_MARK).exists():
            shutil.rmtree(folder)
    workflow.config["execution"] |= {
        "crashdump_dir": str(log_path.parent),
        "crashfile_format": "txt",
        "create_report": "false",
        "poll_sleep_duration": 0.05 if plugin == "MultiProc" else 2,
        "remove_unnecessary_outputs": "false",
        "write_provenance": "false",
    }
    options = {
        "n_procs": nprocs,
        "memory_gb": mem_gb,
        "raise_insufficient": False,
        "status_callback": on_node,
    }
    logger, handler = logging.getLogger("nipype"), logging.FileHandler(log_path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    runner = _MultiProc(options) if plugin == "MultiProc" else None
    # nipype collects garbage each time it polls; the imported libraries need no looking at.
    gc.freeze()
    try:
        workflow.run(runner or plugin, options)
    except (_WorkerDied, RuntimeError, OSError) as error:
        logger.exception("The graph stopped")
        raise AidamriError(
            "Processing stopped early: a worker was killed, or memory or the disk ran out. Make "
            f"room or lower --nprocs, then run the same command to go on. Details: {log_path}"
        ) from error
    finally:
        gc.unfreeze()
        if runner is not None:
            runner.pool.shutdown(cancel_futures=True)
        logger.handlers, logger.propagate = before
        handler.close()
