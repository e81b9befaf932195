"""Parsing a file in a child process, because damaged bytes can crash or hang a C library.

One child serves every call until it dies. It is a plain subprocess, since `multiprocessing`
and loky cannot start one inside a host program's own pool of workers.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import RLock
from typing import Any, TypeVar

from toa_cli.support.errors import InputError, RunError
from toa_cli.support.machine import ONE_THREAD

T = TypeVar("T")
CPU_SECONDS = 20.0  # for one call, and as much again for every 4 MiB of the file
_lock = RLock()
_child: Any = None


def contained(function: Callable[..., T], path: Path, *arguments: Any) -> T:
    """`function(path, *arguments)` in the child. All of them, and the result, must pickle."""
    global _child
    seconds = CPU_SECONDS * (1 + (path.stat().st_size if path.exists() else 0) / 2**22)
    request = pickle.dumps((function, (path, *arguments)))
    with _lock:
        if _child is None or _child.poll() is not None:
            _stop()
            _child = _start()
        try:
            pickle.dump((Path.cwd(), seconds, request), _child.stdin)
            _child.stdin.flush()
            result, error = pickle.load(_child.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise _failure(path, _stop()) from None
        except BaseException:  # such as Ctrl-C, which leaves the answer unread
            _stop()
            raise
    if error:
        raise error
    return result


def _start() -> subprocess.Popen:
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if not (child.stdout and any(line.endswith(b"ready\n") for line in child.stdout)):
        child.communicate()
        raise RunError(f"{sys.executable} could not start a process to read the file in.")
    return child


@atexit.register
def _stop() -> int:
    """End the child, and give its exit code."""
    global _child
    child, _child = _child, None
    if child is None:
        return 0
    with suppress(BrokenPipeError), child:
        child.kill()
    return child.wait()


def _forget() -> None:
    """A forked process must not share its parent's child."""
    global _child, _lock
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        _child, _lock = None, RLock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget)


def _failure(path: Path, code: int) -> InputError:
    how = "crashed"
    if sys.platform != "win32":
        ends = {-signal.SIGPROF: "hung", -signal.SIGKILL: "was killed, perhaps for lack of memory"}
        how = ends.get(code, how)
    return InputError(
        f"{path} is probably damaged: the library that reads it {how}. Copy it again."
    )


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answers
    answers.write(b"ready\n")
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    while True:
        answers.flush()
        try:
            folder, seconds, request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        if sys.platform != "win32":
            signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            os.chdir(folder)
            function, arguments = pickle.loads(request)
            answer: tuple = function(*arguments), None
        except Exception as error:
            answer = None, error
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        del answer


if __name__ == "__main__":
    _serve()
