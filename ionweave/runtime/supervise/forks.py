"""Ranks on this machine as forks of one server, which has imported what they all need.

Imports take most of a second for each rank. The server starts neither MPI nor PETSc, and runs no
code of the user's. mpirun starts each rank's guard as ever, which then hands its surroundings to
a fork. Without an answer, the guard starts the program itself.

A fork's parent is its *keeper*, which is this script, and tells the guard how the rank has ended.
There is one of each for every rank, so this module needs only a few standard ones.
"""

# ruff: noqa: PTH118, PTH120
import fcntl
import gc
import marshal
import os
import shlex
import signal
import socket
import struct
import sys
from contextlib import suppress

if __package__:
    from ionweave.runtime.supervise import system
else:
    sys.path.append(os.path.dirname(__file__))
    import system  # type: ignore[no-redef]

FORKS = "IONWEAVE_FORKS"
"""Holds an `offer`."""
_PID, _END = struct.Struct("q"), struct.Struct("qq")
_MOST_DESCRIPTORS = 253  # Linux passes no more in one message
_MOST_SECONDS = 600.0  # a socket refuses a timeout of centuries


def offer(command: tuple[str, ...], count: int, modules: tuple[str, ...], patience: float) -> str:
    """The `count` ranks that would run `command` are forked, if that takes under `patience` s."""
    return shlex.join([str(patience), shlex.join(command), str(count), *modules])


def _address() -> str:
    """In a folder that only this user can enter."""
    return os.path.join(os.environ[system.SCRATCH], "forks")


def start_server(environment: dict[str, str]) -> None:
    """If forks are on offer. It listens from now on, while its imports run."""
    if not os.environ.get(FORKS):
        return
    _, command, *arguments = shlex.split(os.environ[FORKS])
    words = [*shlex.split(command), str(os.getpid()), *arguments]
    # A socket's path may be too long.
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(_address())
        listener.listen(socket.SOMAXCONN)
        silent = [(os.POSIX_SPAWN_OPEN, number, os.devnull, os.O_WRONLY, 0) for number in (1, 2)]
        actions = [(os.POSIX_SPAWN_DUP2, listener.fileno(), 0), *silent]
        os.posix_spawn(words[0], words, environment, file_actions=actions)


def ask(command: str, directory: str, log: str) -> tuple[int, socket.socket] | None:
    """A fork in place of `command`, and the line for its `outcome`."""
    patience, offered, *_ = shlex.split(os.environ.get(FORKS) or "0 ''")
    if command != offered:
        return None
    line, numbers = socket.socket(socket.AF_UNIX), system.inheritable_descriptors()
    # MPICH's ranks reach their launcher through one of these descriptors.
    surroundings = numbers, dict(os.environb), system.allowed_cores(), directory, log
    with suppress(OSError, struct.error):
        line.settimeout(min(float(patience), _MOST_SECONDS))
        line.connect(_address())
        (pid,) = _PID.unpack(line.recv(_PID.size))
        socket.send_fds(line, [b"."], numbers)
        line.sendall(marshal.dumps(surroundings))
        return pid, line
    line.close()
    return None


def outcome(line: socket.socket) -> tuple[int, int]:
    """As `system.ending` has it, once the line is ready. A fork dies with its keeper."""
    with line, suppress(OSError, struct.error):
        return _END.unpack(line.recv(_END.size))
    return -signal.SIGKILL, 0


def _settle(line: socket.socket) -> None:
    """Take on the surroundings that the guard would have given its own child."""
    _, received, _, _ = socket.recv_fds(line, 1, _MOST_DESCRIPTORS)
    with line, line.makefile("rb") as stream:
        numbers, environment, cores, directory, log = marshal.load(stream)
    clear = [fcntl.fcntl(each, fcntl.F_DUPFD, max(numbers) + 1) for each in received]
    for each in received:
        os.close(each)
    for each, number in zip(clear, numbers, strict=True):
        os.dup2(each, number)
        os.close(each)
    os.environb.clear()
    os.environb.update(environment)
    os.sched_setaffinity(0, cores)
    system.settle(directory, log)


def _follow(parent: int) -> None:
    system.signal_when_orphaned(signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def serve(parent: str, count: str, *modules: str) -> None:
    """Listen on standard input. It returns only in the forks, each a rank at its start."""
    _follow(int(parent))
    for name in modules:
        __import__(name)
    if system.thread_count() > 1:
        # A fork would lack the thread that some library has started, and might wait for it.
        os._exit(0)
    # The collector would write to every shared page.
    gc.freeze()
    del sys.argv[1:]
    with socket.socket(fileno=os.dup(0)) as listener:
        for _ in range(int(count)):
            line = listener.accept()[0]
            if not os.fork():
                break
            line.close()
        else:
            os._exit(0)
    keeper = os.getpid()
    if rank := os.fork():
        os.dup2(line.fileno(), 0)
        os.execv(sys.executable, [sys.executable, "-P", "-S", __file__, str(rank)])
    _follow(keeper)
    line.send(_PID.pack(os.getpid()))
    _settle(line)


if __name__ == "__main__":
    os.write(0, _END.pack(*system.ending(os.wait4(int(sys.argv[1]), 0))))
