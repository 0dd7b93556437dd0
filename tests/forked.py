"""The command in a process of its own, forked from one that has done the imports.

The fault tests start hosts by the dozen, and starting Python would be most of their cost.
"""

import multiprocessing
import os
import signal
import sys
import time
from contextlib import suppress

import paho.mqtt.client as mqtt
import psutil

from gridparley.app.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "psutil",
        "structlog",
        "gridparley.app.cli",
        "gridparley.inputs.scenario",
        "gridparley.runtime.serve",
        "gridparley.attach.config",
        "gridparley.attach.checking",
    ]
)

#: How far a signal sets a clock ahead: SIGUSR1 the wall clock, SIGUSR2 the monotonic.
LEAP_S = 20


class Forked:
    """As much of `psutil.Popen` as the tests use. Its wall clock begins `skew_s` ahead."""

    def __init__(self, arguments, log, env, skew_s=0):
        log.touch()
        self._child = _CONTEXT.Process(target=_run, args=(arguments, str(log), env, skew_s))
        self._child.start()
        self._process = psutil.Process(self._child.pid)

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout=None):
        self._child.join(timeout)
        return self.poll()

    def send_signal(self, number):
        with suppress(psutil.NoSuchProcess):
            self._process.send_signal(number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, log, env, skew_s):
    # Linux shares the processor out by session, so busy neighbours then starve none.
    os.setsid()
    file = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(file, 1)
    os.dup2(file, 2)
    os.environ.update(env)
    _make_skewable("time", signal.SIGUSR1, skew_s)
    _make_skewable("monotonic", signal.SIGUSR2, 0)
    mqtt.time_func = time.monotonic
    sys.argv = ["gridparley", *arguments]
    main()


def _make_skewable(name, number, skew_s):
    true, leaps = getattr(time, name), []
    setattr(time, name, lambda: true() + skew_s + sum(leaps))
    signal.signal(number, lambda *_: leaps.append(LEAP_S))
