"""A study's independent runs, shared out over the processors. That changes no result."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

from gridparley.errors import RunError

#: Each costs a second of imports, and the longest run bounds what more of them would gain.
MOST = 3


def available() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, MOST)


@contextmanager
def pool(workers: int) -> Iterator[Executor]:
    """With one worker, no process is started."""
    # A fork would copy the locks of the progress bar's thread.
    context = multiprocessing.get_context("spawn")
    executor = (
        ProcessPoolExecutor(workers, context, _begin, (gc.get_threshold()[0],))
        if workers > 1
        else ThreadPoolExecutor(1)
    )
    try:
        yield executor
    except BrokenExecutor:
        raise RunError("a process of the study was ended from outside; run it again") from None
    finally:
        executor.shutdown(cancel_futures=True)


def _begin(gc_threshold: int) -> None:
    gc.set_threshold(gc_threshold)
    # Ctrl-C reaches every process, and only the parent should speak of it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
