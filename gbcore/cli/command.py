"""Run the notebooks of gbcore with papermill, or copy them.

Examples of ``gbcore reproduce``::

  gbcore reproduce
  gbcore reproduce 07 building_open_loop -p seed 1 --out seed1
  gbcore reproduce your_own_data -p path log.csv -p inputs Ph -p outputs Ti
  gbcore reproduce your_own_data -p path run1.csv run2.csv -p inputs Ph -p outputs Ti

The exit status says how it ended::

  0    all notebooks ran
  1    a cell failed
  2    the request was refused, or a file could not be written
  3    your_own_data found the log not usable: it wrote its reasons and an
       experiment, but no plan. -p force true writes the plan, with status 0
  130  interrupted
"""

import os
import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from importlib.metadata import version
from pathlib import Path

from ..errors import DataError


def main(arguments: list[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        The words after ``gbcore``. By default, those of this process.
    """
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    from . import runner  # Jupyter is slow to import, and --help has no use for it.

    folder = options.folder.expanduser()
    try:
        if options.command == "notebooks":
            return runner.copy_notebooks(folder)
        return runner.reproduce(options.notebooks, options.parameters, folder, options.traceback)
    except (DataError, OSError) as error:
        print(f"gbcore: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("gbcore: interrupted. Your earlier results stay as they are.", file=sys.stderr)
        return 130


def _parse(arguments: list[str]) -> Namespace:
    """Take out each ``-p NAME VALUE`` first: argparse would read ``-1e3`` as an option."""
    parser, words = _parser(), list(arguments)
    parameters: dict[str, list[str]] = {}
    while words[:1] == ["reproduce"] and "-p" in words[:-2]:
        at = words.index("-p")
        _, name, value = words[at : at + 3]
        del words[at : at + 3]
        if name in parameters and name != "path":
            parser.error(f"parameter {name!r} is given twice; put several values in one list")
        parameters.setdefault(name, []).append(value)
        while name == "path" and words[at:] and os.path.isfile(words[at]):  # from a shell's pattern
            parameters[name].append(words.pop(at))
    return parser.parse_args(words, Namespace(parameters=parameters))


def _parser() -> ArgumentParser:
    manual: dict = {"description": __doc__, "formatter_class": RawDescriptionHelpFormatter}
    parser = ArgumentParser("gbcore", **manual)
    parser.add_argument("--version", action="version", version=f"gbcore {version('gbcore')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    run = commands.add_parser("reproduce", help="run notebooks and write their figures", **manual)
    run.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="07 or two_discs; else all")
    run.add_argument("-p", nargs=2, metavar=("NAME", "VALUE"), help="set a parameter")
    run.add_argument("--out", dest="folder", type=Path, default="results", help="default: results")
    run.add_argument("--traceback", action="store_true", help="show a failing cell's traceback")

    copy = commands.add_parser("notebooks", help="copy the notebooks that a folder lacks")
    copy.add_argument("folder", type=Path)
    return parser
