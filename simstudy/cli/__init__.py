"""The `simstudy` command. Each sub-command is a module here, imported only when it is used."""

import argparse
import faulthandler
import gc
import io
import logging
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

import simstudy
from simstudy.errors import ODD_SPACES, InputError, RunError, invisible, suggest
from simstudy.text import as_seen

# As a shell reports them: 128 plus the signal's number.
_STATUS_SIGINT = 130
_STATUS_SIGPIPE = 141

COMMANDS = {
    "run": "run a study, or carry on with it",
    "list": "list what is built in, or show the settings of one",
    "schema": "print a JSON Schema of study files, for editors",
    "show": "print a table of results",
    "plot": "draw a figure for a paper",
    "compare": "give paired differences between estimators, and their ranks",
    "solve": "find the smallest sample size or test length that reaches a target",
    "report": "write an HTML report of results",
    "new": "write a small study and plug-in to start from",
    "check": "test a study's plug-ins, and forecast its time and precision",
    "replay": "rebuild one replication, and run the estimators on it",
    "verify": "run some of a results folder's work again, and compare",
    "status": "show how far a run has come",
    "merge": "summarise a run's shards, or gather a multirun",
    "summarize": "give the performance measures of estimates made elsewhere",
    "reproduce": "compare published tables with simulation, cell by cell",
    "fit": "fit a model to a real life test or failure log",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 if done, 2 for bad input, 128 + the signal if stopped, and otherwise 1."""
    set_up_process()
    try:
        _dispatch(_as_seen(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print(f"simstudy: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt as stop:
        sys.exit(getattr(stop, "status", _STATUS_SIGINT))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_STATUS_SIGPIPE)
    gc.freeze()  # spares the collector's last walk through all that has been imported
    sys.exit(0)


def set_up_process() -> None:
    # The cores are for workers. Idle BLAS threads would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # macOS reads it once, when NumPy is loaded
    with suppress(AttributeError, OSError, RuntimeError):  # it needs a real standard error
        faulthandler.enable(all_threads=False)  # shows where in a plug-in a crash happened
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("simstudy")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO)


def _as_seen(words: Sequence[str]) -> list[str]:
    """Return the words of a command that may have been pasted from a web page."""
    meant: list[str] = []
    for word in words:
        # A file's name is as it is.
        if as_seen(word) != word and not os.path.exists(word.split("=", 1)[-1]):  # noqa: PTH110
            if visible := as_seen(word).strip():
                meant.append(visible)
        else:
            meant.append(word)
        # The shell parts words only at plain spaces.
        if joint := re.search(rf"(?<=\S)[{ODD_SPACES}](?=--?[a-z]|[+~]*[\w./]+=)", word):
            raise InputError(f"'{word}' holds {invisible(joint[0])}. Type a space there.")
    return meant


def _dispatch(words: list[str]) -> None:
    name = words[0] if words else "--help"
    if name in ("-h", "--help"):
        lines = "\n".join(f"  {command:<11}{purpose}" for command, purpose in COMMANDS.items())
        more = "`simstudy COMMAND --help` tells more."
        print(f"usage: simstudy COMMAND ...\n\n{simstudy.__doc__}\n\n{lines}\n\n{more}")
    elif name == "--version":
        print(f"simstudy {simstudy.__version__}")
    elif name not in COMMANDS:
        raise InputError(f"unknown command '{name}'. {suggest(name, COMMANDS)}")
    elif name == "run":  # its arguments are Hydra's
        import_module("simstudy.cli.run").launch(words[1:])
    else:
        if name in ("show", "report"):  # They mostly import, and the collector takes a tenth of it.
            gc.set_threshold(100_000)
        command = import_module(f"simstudy.cli.{name}")
        parser = _Parser(
            f"simstudy {name}", description=f"{COMMANDS[name][0].upper()}{COMMANDS[name][1:]}."
        )
        command.configure(parser)
        # Only so can KEY=VALUE words follow an option.
        parse = parser.parse_intermixed_args if name == "solve" else parser.parse_args
        command.execute(parse(words[1:]))
