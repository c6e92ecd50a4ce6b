"""A small parent process that outlives whatever goes wrong in its child.

    guard.py rank FOLDER DIRECTORY NAME COMMAND [FIRST_RANK NAME COMMAND]...    above each rank
    guard.py mpirun LAUNCHER FOLDER SCRATCH WORD...                             above mpirun

A rank's guard sends the child's output to its log, and reports on the child through mpirun's
standard output, which crosses the same network as the coupling. Being a process of its own, it
speaks while a solver holds the interpreter lock, and for programs that know nothing of Ionweave.
Both kinds of guard end all that is below them when the process above them dies.

It is a script on a few standard modules, because there is one for every rank.
"""

# pathlib would double the time that it takes to start.
# ruff: noqa: PTH108, PTH110, PTH118, PTH120
import os
import select
import shlex
import signal
import socket
import sys
import time
from contextlib import suppress

if __package__:
    from ionweave.runtime.supervise import forks, system
else:
    sys.path.append(os.path.dirname(__file__))
    import forks  # type: ignore[no-redef]
    import system  # type: ignore[no-redef]

MARK = "@ionweave"
LEASE = os.path.join("setup", "running")
"""Ranks end when this file goes, even those that mpirun can no longer reach."""
PHASE_BYTES = 48
BEAT_SECONDS = 0.5
POLITE_SECONDS, KILL_SECONDS = 2.0, 5.0
"""How long mpirun may take to end its ranks, and then killed processes to go."""

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ENDING = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_MPI_DAEMONS = ("orted", "prted", "hydra_pmi_proxy")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
"""Slurm's comes last, because below an mpirun it numbers that one's daemons."""


class Guard:
    def __init__(self, parent: int) -> None:
        self.parent, self.child = parent, 0
        self.status: int | None = None
        """The child's exit status, or minus the signal that ended it."""
        self.peak_bytes = 0
        self.signalled = False
        self._line: socket.socket | None = None
        """To the keeper of a child that the server has forked, while that runs."""
        self.wakeup, bell = system.pipe()
        signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
        for number in (*_ENDING, signal.SIGCHLD):
            signal.signal(number, self._note)
        system.signal_when_orphaned(signal.SIGTERM)
        self.family = system.Family()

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
            system.signal_when_orphaned(signal.SIGKILL)
            if os.getppid() == guard:
                signal.signal(signal.SIGPIPE, signal.SIG_DFL)
                system.settle(directory, log)
                os.execvp(command[0], command)
        except OSError as error:
            os.write(2, f"cannot start {command[0]}: {error}\n".encode(errors="replace"))
        finally:
            os._exit(127)

    def adopt(self, child: int, line: socket.socket) -> None:
        self.child = self.family.adopted = child
        self._line = line

    def wait(self, seconds: float, *pipes: int) -> None:
        """Sleep until a signal comes or a pipe has data, then collect ended children."""
        lines = [self._line.fileno()] if self._line else []
        ready = select.select([self.wakeup, *pipes, *lines], [], [], seconds)[0]
        if self._line and lines[0] in ready:
            self.status, self.peak_bytes = forks.outcome(self._line)
            self._line, self.family.adopted = None, 0
        with suppress(BlockingIOError):
            os.read(self.wakeup, 4096)
        with suppress(ChildProcessError):
            while (ended := os.wait4(-1, os.WNOHANG))[0]:
                if ended[0] == self.child:
                    self.status, self.peak_bytes = system.ending(ended)

    def end_all(self) -> None:
        deadline = time.monotonic() + KILL_SECONDS
        while time.monotonic() < deadline:
            left = self.family.members() or ([self.child] if self.status is None else [])
            if not left:
                return
            for pid in left:
                with suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
            self.wait(BEAT_SECONDS / 10)


def _post_witness(child: int, last_words: str) -> int:
    """A shell that waits for this guard to be killed, and then says so and ends the child.

    Launchers end all ranks when one goes, and MPICH's then cannot tell which was first. The witness
    holds the rank's connection to the launcher open until it has spoken. The launcher's own
    signals go to the whole process group, so the other ranks' witnesses stay silent.
    """
    line, _held_until_death = os.pipe()
    command = ["sh", "-c", 'read -r _; echo "$0"; kill -9 "$1" 2>/dev/null', last_words, str(child)]
    return os.posix_spawn(
        "/bin/sh", command, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, line, 0)]
    )


def _at_start() -> dict[str, str]:
    """The variables that a rank's libraries read as they are loaded."""
    return dict.fromkeys(_THREAD_VARIABLES, "1") | {
        "PYTHONUNBUFFERED": "1",
        # Large pages for PETSc's vectors too; NumPy asks for them itself.
        "GLIBC_TUNABLES": os.environ.get("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1"),
    }


def guard_rank(folder: str, directory: str, name: str, command: str, *later: str) -> int:
    rank = next((int(os.environ[key]) for key in _RANK_VARIABLES if key in os.environ), 0)
    while later and rank >= int(later[0]):
        (name, command), later = later[1:3], later[3:]
    guard = Guard(os.getppid())
    phase, messages, address = system.channels()
    os.environ.update(
        _at_start(),
        IONWEAVE_RUN=folder,
        IONWEAVE_PARTICIPANT=name,
        IONWEAVE_GUARD=address,
        # PETSc would turn a signal into MPI_Abort, which ends all ranks before this one is named.
        PETSC_OPTIONS=f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler",
    )
    log = os.path.join(folder, "logs", f"{name}.log")
    if forked := forks.ask(command, directory, log):
        guard.adopt(*forked)
    else:
        guard.start(shlex.split(command), directory, log)
    heading = f"{MARK} {name} {rank} {guard.child}"
    witness = _post_witness(guard.child, f"{heading} killed guard")

    def say(text: str) -> None:
        with suppress(OSError):
            os.write(1, f"{heading} {text}\n".encode())

    lease, beat, unsent = os.path.join(folder, LEASE), 0.0, b""
    while guard.status is None and not guard.dismissed:
        if not os.path.exists(lease):
            say("lost lease")
            # A daemon that is cut off from mpirun would wait for TCP to give up.
            if system.program_name(guard.parent) in _MPI_DAEMONS:
                os.kill(guard.parent, signal.SIGTERM)
            break
        if time.monotonic() >= beat:
            doing = os.pread(phase, PHASE_BYTES, 0).decode().strip() or "0 starting"
            state, cpu = system.activity([pid for pid in guard.family.members() if pid != witness])
            say(f"beat {state} {cpu:.2f} {doing}")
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


def guard_mpirun(launcher: str, folder: str, scratch: str, *command: str) -> int:
    guard = Guard(int(launcher))
    forks.start_server(os.environ | _at_start())
    guard.start(list(command))
    while guard.status is None and not guard.dismissed:
        guard.wait(BEAT_SECONDS)
        # Where orphans are not handed over, they must have been seen before.
        guard.family.members()
    if guard.status is None:
        # The last look may be old on a busy machine, and the ranks are about to leave orphans.
        guard.family.members()
        with suppress(OSError):
            os.unlink(os.path.join(folder, LEASE))
        # Asked politely, mpirun also ends ranks on other hosts and frees its shared memory.
        os.kill(guard.child, signal.SIGTERM)
        deadline = time.monotonic() + POLITE_SECONDS
        while guard.status is None and time.monotonic() < deadline:
            guard.wait(BEAT_SECONDS / 10)
    guard.end_all()
    from shutil import rmtree

    rmtree(scratch, ignore_errors=True)
    return 0 if guard.status == 0 else 1


if __name__ == "__main__":
    sys.exit((guard_mpirun if sys.argv[1] == "mpirun" else guard_rank)(*sys.argv[2:]))
