"""The ``switchid`` command. A subcommand's module loads only when it is the one asked for."""

import argparse
import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module

import switchid
from switchid.core.errors import InputError, SwitchidError

# Each is a module of switchid.commands with ``main(arguments) -> int``.
COMMANDS = {
    "run": "run a study; takes Hydra overrides, and -m for a sweep",
    "fit": "identify a model from measurement files",
    "apply": "decode and score a new record with a saved model",
    "simulate": "run a saved model on new inputs",
    "monitor": "follow live CSV lines on standard input with a saved model",
    "export": "write a saved model as C, as an FMU or for MATLAB",
    "inspect": "show how a measurement file is understood",
    "compare": "rank the methods of finished studies, with intervals and tests",
    "bundle": "pack a study with all that it takes to run it again",
    "replay": "recompute a past run, a folder or a bundle, and compare the results",
    "ui": "serve the MLflow UI on this computer",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="switchid",
        usage="switchid [-h] [--version] COMMAND ...",
        description="Identify continuous-time linear switched state-space models.",
        epilog="commands:\n" + "\n".join(f"  {name:10}{text}" for name, text in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    parser.add_argument("command", nargs="?", choices=COMMANDS, help=argparse.SUPPRESS)
    chosen = parser.parse_args(arguments[:1])
    if chosen.version:
        print(f"switchid {switchid.__version__}")
        return 0
    if chosen.command is None:
        parser.print_help()
        return 2
    if argv is None:
        _collect_seldom()
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks a letter, such as τ, then shows its code.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return int(import_module(f"switchid.commands.{chosen.command}").main(arguments[1:]))
    except SwitchidError as error:
        print(f"switchid: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print(
            "switchid: error: out of memory; try --window or --decimate, or a shorter file",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print("switchid: interrupted", file=sys.stderr)
        return 130


def _collect_seldom() -> None:
    """The libraries make a million lasting objects, which the collector would visit many times."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
