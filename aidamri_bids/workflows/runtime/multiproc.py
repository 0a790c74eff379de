"""nipype's MultiProc plugin, made to end when a worker dies and to leave no worker behind."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from isal import igzip
from joblib.externals.loky.backend import get_context as loky_context
from nipype.pipeline.plugins import MultiProcPlugin
from nipype.utils import filemanip
from scipy.sparse import lil_matrix

from aidamri_bids.workflows.runtime.log import log_to
from aidamri_bids.workflows.runtime.memory import release_memory, reuse_memory
from aidamri_bids.workflows.runtime.order import held_back, ranks

# What a worker holds between steps, once it has loaded the libraries.
_WORKER_GB = 0.75
_POLL_S = 0.2
_PR_SET_PDEATHSIG = 1


class WorkerDied(BaseException):
    """Not an Exception, which nipype would take for one node's failure."""


def _process_context() -> Any:
    """Fork where that is Python's own way and no other thread runs, as in a plain command.

    Otherwise loky starts fresh interpreters. Unlike spawn and forkserver it does not run the
    user's script again in each of them.
    """
    method = multiprocessing.get_start_method(True) or multiprocessing.get_all_start_methods()[0]
    if method == "fork" and threading.active_count() == 1:
        return multiprocessing.get_context("fork")
    return loky_context("loky")


def _start_worker(log_path: Path, parent: int) -> None:
    log_to(log_path)
    reuse_memory()
    # nipype packs three files for each step, and zlib's highest level takes ten times as long.
    filemanip.gzip = igzip
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    # An orphan would wait for ever, or write into the folders of the next run.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """For systems without that signal, and for a parent that died while the worker started."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


class _Dependencies(lil_matrix):
    def sum(self, axis: int) -> np.ndarray:
        """How many steps each one still waits for; scipy's sum would copy the matrix twice."""
        waiting = np.fromiter(chain.from_iterable(self.rows), np.intp)
        return np.bincount(waiting, minlength=self.shape[1])[None]


class MultiProc(MultiProcPlugin):
    """Overrides private methods of nipype's, whose version pyproject.toml therefore bounds."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.pool.shutdown()
        workers = max(1, min(self.processors, int(self.memory_gb / _WORKER_GB)))
        self.pool: Any = ProcessPoolExecutor(
            workers, _process_context(), _start_worker, (plugin_args["log_path"], os.getpid())
        )
        self._poll = plugin_args["poll"]

    def _generate_dependency_list(self, graph: Any) -> None:
        super()._generate_dependency_list(graph)
        self.depidx: Any = _Dependencies(self.depidx)
        # It only serves to delete the folders of finished steps, which we keep.
        self.refidx = lil_matrix((1, len(self.procs)), dtype=int)
        self._ranks = ranks(graph, self.procs)
        # nipype collects garbage before each step, which takes longer the larger the graph is.
        gc.freeze()
        # The workers inherit this process.
        release_memory()

    def _sort_jobs(self, jobids: Any, scheduler: Any = None) -> list[int]:
        jobs = sorted(jobids, key=self._ranks.__getitem__)
        running = (self.procs[job] for _, job in self.pending_tasks)
        waiting = held_back((self.procs[job] for job in jobs), running)
        return [job for job in jobs if self.procs[job] not in waiting]

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Each look at the graph costs in step with the cohort, so look only when a step ends."""
        started = self.proc_done.sum()
        super()._send_procs_to_workers(updatehash, graph)
        running = self._task_obj.values()
        while running and self.proc_done.sum() == started:
            self._poll()
            if wait(running, _POLL_S, FIRST_COMPLETED).done:
                break

    def _async_callback(self, args: Future[Any]) -> None:
        if not args.cancelled() and args.exception() is None:
            super()._async_callback(args)

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if future.done() and future.exception() is not None:
            raise WorkerDied from future.exception()
        return super()._get_result(taskid)

    def _clear_task(self, taskid: int) -> None:
        super()._clear_task(taskid)
        del self._taskresult[taskid]

    def close(self) -> None:
        """Stop the steps that an interrupted run still has, with the programs that they started."""
        gc.unfreeze()
        for pid in list(self.pool._processes or ()):
            with suppress(psutil.Error):
                worker = psutil.Process(pid)
                for process in (worker, *worker.children(recursive=True)):
                    process.kill()
        self.pool.shutdown(cancel_futures=True)
