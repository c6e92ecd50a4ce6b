"""Ranks on this machine as forks of one server, which has imported what they all need.

Imports take most of a second for each rank. The server loads neither MPI nor PETSc, and no code of
the user's. mpirun starts each rank's guard as ever, which then hands its surroundings to a fork.
Without an answer, the guard starts the program itself. Guards import this module, so it needs only
a few standard ones.
"""

# ruff: noqa: PTH118, PTH208
import fcntl
import gc
import marshal
import os
import select
import shlex
import signal
import socket
import struct
import sys
from contextlib import suppress

if __package__:
    from ionweave.runtime.supervise import system
else:
    import system  # type: ignore[no-redef]

FORKS = "IONWEAVE_FORKS"
"""Holds an `offer`."""
_PID, _END = struct.Struct("q"), struct.Struct("qq")
_MOST_DESCRIPTORS = 253  # Linux passes no more in one message


def offer(command: "tuple[str, ...]", modules: "tuple[str, ...]", patience: float) -> str:
    """Ranks that would run `command` are forked, if that takes under `patience` seconds."""
    return shlex.join([str(patience), shlex.join(command), *modules])


def _address() -> str:
    """In a folder that only this user can enter."""
    return os.path.join(os.environ[system.SCRATCH], "forks")


def start_server(environment: "dict[str, str]") -> None:
    """If forks are on offer. It listens from now on, while its imports run."""
    if not os.environ.get(FORKS):
        return
    _, command, *modules = shlex.split(os.environ[FORKS])
    words = [*shlex.split(command), str(os.getpid()), *modules]
    # A socket's path may be too long.
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(_address())
        listener.listen(socket.SOMAXCONN)
        silent = [(os.POSIX_SPAWN_OPEN, number, os.devnull, os.O_WRONLY, 0) for number in (1, 2)]
        actions = [(os.POSIX_SPAWN_DUP2, listener.fileno(), 0), *silent]
        os.posix_spawn(words[0], words, environment, file_actions=actions)


def _inheritable() -> "list[int]":
    """MPICH's ranks reach their launcher through such a descriptor."""
    found = []
    for number in map(int, os.listdir("/proc/self/fd")):
        with suppress(OSError):
            found += [number] * os.get_inheritable(number)
    return found


def ask(command: str, directory: str, log: str) -> "tuple[int, socket.socket] | None":
    """A fork in place of `command`, and the line for its `outcome`. It dies with that line."""
    patience, offered, *_ = shlex.split(os.environ.get(FORKS) or "0 ''")
    if command != offered:
        return None
    line, numbers = socket.socket(socket.AF_UNIX), _inheritable()
    surroundings = numbers, dict(os.environb), os.sched_getaffinity(0), directory, log
    with suppress(OSError, struct.error):
        line.settimeout(float(patience))
        line.connect(_address())
        (pid,) = _PID.unpack(line.recv(_PID.size))
        socket.send_fds(line, [b"."], numbers)
        line.sendall(marshal.dumps(surroundings))
        return pid, line
    line.close()
    return None


def outcome(line: socket.socket) -> "tuple[int, int]":
    """As `system.ended_children` has it, once the line is ready. Forks die with their server."""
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


def serve(parent: str, *modules: str) -> None:
    """Listen on standard input. It returns only in the forks, each a rank at its start."""
    _follow(int(parent))
    for name in modules:
        __import__(name)
    # The collector would write to every shared page.
    gc.freeze()
    del sys.argv[1:]
    listener, (wakeup, bell), server = socket.socket(fileno=os.dup(0)), system.pipe(), os.getpid()
    signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    lines: dict[int, socket.socket] = {}
    poller = select.poll()
    for each in (listener, wakeup):
        poller.register(each, select.POLLIN)
    while True:
        ready = dict(poller.poll())
        for pid in [pid for pid, line in lines.items() if line.fileno() in ready]:
            # Its guard has hung up.
            os.kill(pid, signal.SIGKILL)
            poller.unregister(lines[pid])
            lines.pop(pid).close()
        with suppress(BlockingIOError):
            os.read(wakeup, 4096)
        for pid, *end in system.ended_children():
            if pid in lines:
                poller.unregister(lines[pid])
                with suppress(OSError), lines.pop(pid) as line:
                    line.send(_END.pack(*end))
        if listener.fileno() in ready:
            line = listener.accept()[0]
            if not (pid := os.fork()):
                break
            lines[pid] = line
            poller.register(line, select.POLLHUP)
    _follow(server)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for number in (listener.detach(), wakeup, bell, *(each.detach() for each in lines.values())):
        os.close(number)
    line.send(_PID.pack(os.getpid()))
    _settle(line)
