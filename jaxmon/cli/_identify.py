"""`jaxmon identify`: list the modes of a record."""

import argparse

from jaxmon.cli._cache import use_compilation_cache
from jaxmon.cli._modal import add_modal_options, modal_options, modes_json, print_modes
from jaxmon.cli._output import DONE, print_json, refuse_overwriting
from jaxmon.cli._reading import add_reading_options, read_record


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the record")
    parser.add_argument("--plot", metavar="PNG", help="draw the stabilisation diagram over the spectrum")
    add_modal_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.plot, [args.file])
    record = read_record(args.file, args)
    use_compilation_cache()
    from jaxmon.monitoring import identify

    found = identify(record, **modal_options(args))
    if args.json:
        print_json({"file": args.file, **modes_json(found.modes, found.dropped, found.recipe, found.channels)})
    else:
        print_modes(found.modes, found.dropped, found.recipe)
    if args.plot:
        from jaxmon.cli._figures import save_figure
        from jaxmon.report import plot_stabilisation

        save_figure(plot_stabilisation(found), args.plot)
    return DONE
