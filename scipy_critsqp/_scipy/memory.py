"""How much more memory this process may take."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Assumed where the system does not say.
USUAL_MEMORY = 2**34
# Where Linux describes this process, and the control groups that containers are made of.
PROCESS, GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Return the bytes left under the least of the machine's, container's and process's limits."""
    if sys.platform == "win32":
        return USUAL_MEMORY
    import resource

    page, mapped, resident, data = os.sysconf("SC_PAGE_SIZE"), 0, 0, 0
    with suppress(OSError):
        mapped, resident, _, _, _, data, _ = map(int, (PROCESS / "statm").read_text().split())
    limits = [(limit, resident) for limit in (page * os.sysconf("SC_PHYS_PAGES"), *_group_limits())]
    for kind, used in (resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append((limit, used))
    return max(min(limit - page * used for limit, used in limits), 0)


def _group_limits() -> Iterator[int]:
    """Yield the limits of the process's control group and those above it, in versions 2 and 1."""
    with suppress(OSError):
        for line in (PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            path = Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # No such controller, or the word "max".
                    yield int((GROUPS / controllers / folder / name).read_text())
