"""Runs a script or a module as ``python SCRIPT`` or ``python -m`` would, inside a context."""

import atexit
import builtins
import runpy
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType


def run_script(argv: Sequence[str], context: AbstractContextManager[None]) -> None:
    """Run the file ``argv[0]`` as ``__main__``. A failure leaves as `SystemExit`."""
    path = Path(argv[0]).absolute()
    module = ModuleType("__main__")
    loader = SourceFileLoader("__main__", str(path))
    vars(module).update(__file__=str(path), __loader__=loader, __builtins__=builtins)
    # `python -m` has put the working folder first, where `python SCRIPT` puts the script's.
    folders = sys.path if sys.flags.safe_path else [str(path.resolve().parent), *sys.path[1:]]

    def execute() -> None:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))

    _run(execute, module, argv, folders, context)


def run_module(argv: Sequence[str], context: AbstractContextManager[None]) -> None:
    """Run the module named ``argv[0]`` in the same way."""
    execute = partial(runpy.run_module, argv[0], run_name="__main__", alter_sys=True)
    _run(execute, ModuleType("__main__"), argv, sys.path, context)


def _run(
    execute: Callable[[], object],
    module: ModuleType,
    argv: Sequence[str],
    folders: list[str],
    context: AbstractContextManager[None],
) -> None:
    stack = ExitStack()
    stack.callback(_become, sys.modules["__main__"], sys.argv, sys.path.copy())
    stack.enter_context(context)
    _become(module, list(argv), folders)
    threads = set(threading.enumerate())
    try:
        execute()
    except Exception as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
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
