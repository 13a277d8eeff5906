"""The options that say how to read a record, shared by every command that reads one."""

import argparse

from jaxmon.monitoring._record import Record


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `read_record` obeys."""
    parser.add_argument("--fs", type=float, metavar="HZ", help="sampling rate, where the file does not give it")


def read_record(path: str, args: argparse.Namespace) -> Record:
    """Read one file as the options ask."""
    from jaxmon.io import read

    return read(path, fs=args.fs)
