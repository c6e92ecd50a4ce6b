"""What Ionweave asks of the operating system beyond POSIX.

Linux answers through /proc, prctl and memory files, which is quick and leaves nothing behind.
Elsewhere psutil and temporary files stand in; IONWEAVE_PORTABLE=1 chooses those on Linux too.
Every rank's guard imports this module, so on Linux it needs only a few standard ones.
"""

# pathlib would double the time that a guard takes to start.
# ruff: noqa: PTH110, PTH112, PTH118, PTH123, PTH208
import atexit
import ctypes
import os
import sys
from contextlib import suppress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PORTABLE = "IONWEAVE_PORTABLE"
SCRATCH = "IONWEAVE_SCRATCH"
"""Names a folder that is removed after the run, however its ranks end."""
RUSAGE_BYTES = 1 if sys.platform == "darwin" else 1024
"""The unit of `ru_maxrss`."""

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER, _CLOSE_ON_EXEC = 1, 36, 1
# Some kernels and sandboxes have a /proc that does not list children.
_HAS_PROC = sys.platform == "linux" and os.path.exists(f"/proc/self/task/{os.getpid()}/children")


def is_portable() -> bool:
    return not _HAS_PROC or os.environ.get(PORTABLE, "0") not in ("", "0")


def _psutil() -> "Any":
    if sys.flags.no_site and "psutil" not in sys.modules:
        import site

        site.main()
    import psutil

    return psutil


def _read(path: str) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _status(pid: int) -> tuple[str, float]:
    """A process's state as ps abbreviates it, or "" if it is gone; its CPU seconds."""
    if is_portable():
        psutil = _psutil()
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            letters = {"stopped": "T", "running": "R", "disk-sleep": "D", "zombie": "Z"}
            return letters.get(process.status(), "S"), sum(process.cpu_times()[:4])
    elif fields := _read(f"/proc/{pid}/stat").rpartition(")")[2].split():
        return fields[0], sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")
    return "", 0.0


def is_alive(pid: int) -> bool:
    return _status(pid)[0] not in ("", "Z")


def activity(pids: list[int]) -> tuple[str, float]:
    """Whether these processes are "stopped", "busy" or "asleep"; their CPU seconds."""
    found = [_status(pid) for pid in pids]
    states = {state for state, _ in found}
    word = "stopped" if "T" in states else "busy" if {"R", "D"} & states else "asleep"
    return word, sum(seconds for _, seconds in found)


def program_name(pid: int) -> str:
    with suppress(_psutil().Error):
        return _psutil().Process(pid).name()
    return ""


def _descendants(pid: int) -> list[int]:
    found = []
    with suppress(OSError):
        for task in os.listdir(f"/proc/{pid}/task"):
            for child in map(int, _read(f"/proc/{pid}/task/{task}/children").split()):
                found += [child, *_descendants(child)]
    return found


class Family:
    """All processes below this one, also those whose own parent has died.

    Linux hands such orphans to this process. Elsewhere they are known only if an earlier call of
    `members` has seen them.
    """

    def __init__(self) -> None:
        self._seen: set[Any] = set()
        self.adopted = 0
        """Another's child that counts as this one's."""
        if not is_portable():
            ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1)

    def members(self) -> list[int]:
        if not is_portable():
            adopted = [self.adopted, *_descendants(self.adopted)] if self.adopted else []
            return _descendants(os.getpid()) + adopted
        # psutil tells a process from a later one with the same number.
        self._seen.update(_psutil().Process().children(recursive=True))
        self._seen = {known for known in self._seen if known.is_running() and is_alive(known.pid)}
        return [known.pid for known in self._seen]


def signal_when_orphaned(number: int) -> None:
    """Have the kernel send this signal when the parent dies, if it can. Guards also look."""
    if not is_portable():
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(number))


def ending(waited: "tuple[int, int, Any]") -> tuple[int, int]:
    """From `os.wait4`: the exit status or minus the signal, and the peak of memory in bytes."""
    return os.waitstatus_to_exitcode(waited[1]), waited[2].ru_maxrss * RUSAGE_BYTES


def settle(directory: str, log: str | None) -> None:
    """Go to this folder, and append all output to the log, if there is one."""
    if log:
        output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        os.dup2(output, 1)
        os.dup2(output, 2)
        os.close(output)
    os.chdir(directory)


def pipe() -> tuple[int, int]:
    """One that never blocks."""
    ends = os.pipe()
    for end in ends:
        os.set_blocking(end, False)
    return ends


def channels() -> tuple[int, int, str]:
    """A file and a pipe to read, and the address by which `open_channels` writes to them.

    An address, unlike a descriptor, also reaches a program that a wrapper script starts.
    """
    # conda-forge's Python lacks os.memfd_create, but its libc has it.
    create = None if is_portable() else getattr(ctypes.CDLL(None), "memfd_create", None)
    if create and (phase := create(b"ionweave", _CLOSE_ON_EXEC)) >= 0:
        messages, inlet = pipe()
        return phase, messages, f"/proc/{os.getpid()}/fd/{phase}\n/proc/{os.getpid()}/fd/{inlet}"
    import shutil
    import tempfile

    scratch = os.environ.get(SCRATCH, "")
    folder = tempfile.mkdtemp(prefix="ionweave-", dir=scratch if os.path.isdir(scratch) else None)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    file, fifo = os.path.join(folder, "phase"), os.path.join(folder, "messages")
    os.mkfifo(fifo, 0o600)
    messages = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    # Without a writer the pipe would always be ready, at its end.
    os.open(fifo, os.O_WRONLY)
    return os.open(file, os.O_RDWR | os.O_CREAT, 0o600), messages, f"{file}\n{fifo}"


def open_channels(address: str) -> list[int]:
    return [os.open(path, os.O_WRONLY) for path in address.split("\n")]


def peak_memory() -> int:
    """The most that this process has held, in bytes."""
    if is_portable():
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RUSAGE_BYTES
    # On Linux, getrusage also counts the process that started this one.
    return 1024 * int(_read("/proc/self/status").partition("VmHWM:")[2].partition("kB")[0] or 0)


def inheritable_descriptors() -> list[int]:
    found = []
    for number in map(int, os.listdir("/proc/self/fd")):
        with suppress(OSError):
            found += [number] * os.get_inheritable(number)
    return found


def thread_count() -> int:
    return len(os.listdir("/proc/self/task"))


def allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if sys.platform == "linux" else set(range(os.cpu_count() or 1))


def available_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(allowed_cores())
    with suppress(ValueError):
        quota, period = map(int, _read("/sys/fs/cgroup/cpu.max").split())
        return min(cores, -(-quota // period))
    return cores


def reuse_freed_memory(most_bytes: int, largest_bytes: int = 32 << 20) -> None:
    """Keep up to so much freed memory, of arrays up to that size. glibc would give it back at once,
    and fetching new pages then takes a fifth of a run. Call this once PETSc is loaded, since one of
    its libraries may tell glibc never to give a large array back by itself."""
    trim_threshold, mmap_threshold, mmap_max = -1, -3, -4
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_max, 1 << 16)
        mallopt(mmap_threshold, largest_bytes)
        mallopt(trim_threshold, most_bytes)


def return_freed_memory() -> None:
    """glibc keeps freed memory for itself unless asked."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
