"""Runs a script as ``python SCRIPT`` would, inside a context."""

import atexit
import builtins
import sys
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType


def run_script(argv: Sequence[str], context: AbstractContextManager[None]) -> None:
    """Run the file ``argv[0]`` as ``__main__``. A failure leaves as `SystemExit`."""
    path = Path(argv[0]).absolute()
    module = ModuleType("__main__")
    loader = SourceFileLoader("__main__", str(path))
    vars(module).update(__file__=str(path), __loader__=loader, __builtins__=builtins)

    stack = ExitStack()
    stack.callback(_become, sys.modules["__main__"], sys.argv, sys.path.copy())
    stack.enter_context(context)
    # `python -m` has put the working folder first, where `python SCRIPT` puts the script's.
    folders = sys.path if sys.flags.safe_path else [str(path.resolve().parent), *sys.path[1:]]
    _become(module, list(argv), folders)
    threads = set(threading.enumerate())
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        frames = error.__traceback__ and error.__traceback__.tb_next  # Without this one.
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        raise SystemExit(1) from None
    finally:
        # Python waits for the script's threads, whose solves belong in the context too.
        if any(not thread.daemon for thread in set(threading.enumerate()) - threads):
            atexit.register(stack.close)
        else:
            stack.close()


def _become(main: ModuleType, argv: list[str], folders: list[str]) -> None:
    sys.modules["__main__"], sys.argv, sys.path[:] = main, argv, folders
