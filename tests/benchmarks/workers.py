"""Runs each task in a process of its own, so that a crash or a hang costs one record."""

import contextlib
import multiprocessing
import os
import resource
import signal
import sys
import time
from multiprocessing.connection import wait

MEMORY_CAP = 10 << 30
LONGEST_LIFE = 3600


def _work(task, pipe):
    os.setpgrp()
    signal.alarm(LONGEST_LIFE)  # ends a worker whose parent was killed
    with contextlib.suppress(ValueError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    try:
        record = task(pipe.send)
    except Exception as fault:
        record = {"status": f"raised {type(fault).__name__}: {fault}"[:160]}
    pipe.send(record)


def _stop(process):
    """End the worker and any solver executable that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.join()


def run_tasks(tasks, jobs, patience):
    """Yield (key, record) for each task of the dict, as it ends.

    A task returns a dict. It has `patience` seconds, and may call its argument with a new number.
    """
    waiting, live = list(tasks.items())[::-1], {}
    try:
        while waiting or live:
            while waiting and len(live) < jobs:
                key, task = waiting.pop()
                ours, theirs = multiprocessing.Pipe(duplex=False)
                context = multiprocessing.get_context("fork")
                process = context.Process(target=_work, args=(task, theirs))
                process.start()
                theirs.close()
                live[ours] = key, process, time.monotonic() + patience
            ready = wait(list(live), timeout=0.5)
            for pipe, (key, process, deadline) in list(live.items()):
                if pipe not in ready and time.monotonic() < deadline:
                    continue
                try:
                    record = pipe.recv() if pipe in ready else {"status": "timeout"}
                except EOFError:
                    record = {"status": "crashed"}
                if isinstance(record, dict):
                    _stop(live.pop(pipe)[1])
                    yield key, record
                else:
                    live[pipe] = key, process, time.monotonic() + record
    finally:
        for _, process, _ in live.values():
            _stop(process)


class Progress:
    """One line that is rewritten on a terminal; in a log, a line every tenth of the way."""

    def __init__(self, title, total):
        self.title, self.total, self.done = title, total, 0
        self.began = time.monotonic()

    def step(self, name):
        self.done += 1
        line = f"{self.title} {self.done}/{self.total} {time.monotonic() - self.began:.0f} s {name}"
        if sys.stderr.isatty():
            end = "\n" if self.done == self.total else ""
            print(f"\r\x1b[K{line}", end=end, file=sys.stderr, flush=True)
        elif 10 * self.done // self.total > 10 * (self.done - 1) // self.total:
            print(line, file=sys.stderr, flush=True)

    def say(self, text):
        if sys.stderr.isatty():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        print(text, flush=True)
