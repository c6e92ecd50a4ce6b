"""A small parent process that outlives whatever goes wrong in its child.

    guard.py rank NAME FOLDER DIRECTORY COMMAND     above each rank
    guard.py ranks FOLDER DIRECTORY [NAME COUNT COMMAND]...  the same, by the rank's number
    guard.py mpirun LAUNCHER FOLDER SCRATCH WORD... above mpirun

A rank's guard sends the child's output to its log, and reports on the child through mpirun's
standard output, which crosses the same network as the coupling. Being a process of its own, it
speaks while a solver holds the interpreter lock, and for programs that know nothing of Ionweave.
Both kinds of guard end all that is below them when the process above them dies.

It is a script on a few standard modules, because there is one for every rank.
"""

# pathlib would double the time that it takes to start.
# ruff: noqa: PTH108, PTH110, PTH118, PTH123, PTH208
import ctypes
import os
import select
import shlex
import signal
import sys
import time
from contextlib import suppress

MARK = "@ionweave"
LEASE = os.path.join("setup", "running")
"""Ranks end when this file goes, even those that mpirun can no longer reach."""
PHASE_BYTES = 48
BEAT_SECONDS = 0.5
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36
_ENDING = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_MPI_DAEMONS = ("orted", "prted", "hydra_pmi_proxy")
_prctl = ctypes.CDLL(None).prctl


def _read(path: str) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _descendants(pid: int) -> list[int]:
    found = []
    with suppress(OSError):
        for task in os.listdir(f"/proc/{pid}/task"):
            for child in map(int, _read(f"/proc/{pid}/task/{task}/children").split()):
                found += [child, *_descendants(child)]
    return found


def _activity(child: int) -> tuple[str, float]:
    """Whether the child and its own children are stopped, busy or asleep; their CPU seconds."""
    states, ticks = "", 0
    for pid in (child, *_descendants(child)):
        if fields := _read(f"/proc/{pid}/stat").rpartition(")")[2].split():
            states += fields[0]
            ticks += sum(map(int, fields[11:15]))
    state = "stopped" if "T" in states else "busy" if {"R", "D"} & set(states) else "asleep"
    return state, ticks / os.sysconf("SC_CLK_TCK")


class Guard:
    def __init__(self, parent: int) -> None:
        self.parent, self.child = parent, 0
        self.status: int | None = None
        """The child's exit status, or minus the signal that ended it."""
        self.peak_bytes = 0
        self.signalled = False
        self.wakeup, bell = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
        for number in (*_ENDING, signal.SIGCHLD):
            signal.signal(number, self._note)
        _prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGTERM))
        _prctl(_SET_CHILD_SUBREAPER, 1)

    def _note(self, number: int, _frame: object) -> None:
        self.signalled |= number in _ENDING

    @property
    def dismissed(self) -> bool:
        return self.signalled or os.getppid() != self.parent

    def start(self, command: list[str], directory: str = ".", log: str | None = None) -> None:
        guard = os.getpid()
        self.child = os.fork()
        if self.child:
            return
        try:
            _prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
            if os.getppid() == guard:
                signal.signal(signal.SIGPIPE, signal.SIG_DFL)
                if log:
                    output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
                    os.dup2(output, 1)
                    os.dup2(output, 2)
                os.chdir(directory)
                os.execvp(command[0], command)
        except OSError as error:
            os.write(2, f"cannot start {command[0]}: {error}\n".encode(errors="replace"))
        finally:
            os._exit(127)

    def wait(self, seconds: float, *pipes: int) -> None:
        """Sleep until a signal comes or a pipe has data, then collect ended children."""
        select.select([self.wakeup, *pipes], [], [], seconds)
        with suppress(BlockingIOError):
            os.read(self.wakeup, 4096)
        with suppress(ChildProcessError):
            while (ended := os.wait4(-1, os.WNOHANG))[0]:
                if ended[0] == self.child:
                    self.status = os.waitstatus_to_exitcode(ended[1])
                    self.peak_bytes = ended[2].ru_maxrss * 1024

    def end_all(self) -> None:
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline:
            left = _descendants(os.getpid()) or ([self.child] if self.status is None else [])
            if not left:
                return
            for pid in left:
                with suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
            self.wait(0.05)


def _world_rank() -> int:
    return int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK", "0"))


def guard_rank(name: str, folder: str, directory: str, command: str) -> int:
    guard = Guard(os.getppid())
    phase = os.memfd_create("phase")
    messages, inlet = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    os.environ.update(
        dict.fromkeys(THREAD_VARIABLES, "1"),
        PYTHONUNBUFFERED="1",
        IONWEAVE_RUN=folder,
        IONWEAVE_PARTICIPANT=name,
        # Paths, unlike descriptors, also reach a program that a wrapper script starts.
        IONWEAVE_GUARD=f"/proc/{os.getpid()}/fd/{phase} /proc/{os.getpid()}/fd/{inlet}",
    )
    guard.start(shlex.split(command), directory, os.path.join(folder, "logs", f"{name}.log"))
    heading = f"{MARK} {name} {_world_rank()} {os.getpid()} {guard.child}"

    def say(text: str) -> None:
        with suppress(OSError):
            os.write(1, f"{heading} {text}\n".encode())

    lease, beat, unsent = os.path.join(folder, LEASE), 0.0, b""
    while guard.status is None and not guard.dismissed:
        if not os.path.exists(lease):
            say("lost lease")
            # A daemon that is cut off from mpirun would wait for TCP to give up.
            if _read(f"/proc/{guard.parent}/comm").strip() in _MPI_DAEMONS:
                os.kill(guard.parent, signal.SIGTERM)
            break
        if time.monotonic() >= beat:
            doing = os.pread(phase, PHASE_BYTES, 0).decode().strip() or "0 starting"
            say("beat {} {:.2f} {}".format(*_activity(guard.child), doing))
            beat = time.monotonic() + BEAT_SECONDS
        guard.wait(BEAT_SECONDS, messages)
        with suppress(BlockingIOError):
            *lines, unsent = (unsent + os.read(messages, 1 << 16)).split(b"\n")
            for line in lines:
                say(line.decode(errors="replace"))
    if guard.status is not None and not guard.dismissed:
        say(f"exit {guard.status} {guard.peak_bytes}")
    guard.end_all()
    return 0 if guard.status == 0 else 1


def guard_one_of(folder: str, directory: str, *groups: str) -> int:
    rank = _world_rank()
    while rank >= int(groups[1]):
        rank, groups = rank - int(groups[1]), groups[3:]
    return guard_rank(groups[0], folder, directory, groups[2])


def guard_mpirun(launcher: str, folder: str, scratch: str, *command: str) -> int:
    guard = Guard(int(launcher))
    guard.start(list(command))
    while guard.status is None and not guard.dismissed:
        guard.wait(1.0)
    if guard.status is None:
        with suppress(OSError):
            os.unlink(os.path.join(folder, LEASE))
        # Asked politely, mpirun also ends ranks on other hosts and frees its shared memory.
        os.kill(guard.child, signal.SIGTERM)
        deadline = time.monotonic() + 2
        while guard.status is None and time.monotonic() < deadline:
            guard.wait(0.05)
    guard.end_all()
    from shutil import rmtree

    rmtree(scratch, ignore_errors=True)
    return 0 if guard.status == 0 else 1


if __name__ == "__main__":
    kind, *words = sys.argv[1:]
    if kind == "mpirun":
        sys.exit(guard_mpirun(*words))
    sys.exit(guard_rank(*words) if kind == "rank" else guard_one_of(*words))
