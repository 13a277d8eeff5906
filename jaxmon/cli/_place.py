"""`jaxmon place`: choose sensor positions."""

import argparse
from dataclasses import asdict, replace

from jaxmon.cli._cache import use_compilation_cache
from jaxmon.cli._output import DONE, print_json, print_table, refuse_overwriting


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY.toml", help="the structure and the damages to detect")
    add("--count", type=int, required=True, metavar="K", help="the number of sensors")
    add("--objective", choices=["worst", "mean"], default="worst", help="over the damages (default worst)")
    add("--method", choices=["auto", "exhaustive", "greedy", "relaxed"], default="auto", help="of the search")
    add("--require", type=int, nargs="+", default=[], metavar="N", help="positions that must have a sensor")
    add("--forbid", type=int, nargs="+", default=[], metavar="N", help="positions that must not")
    add("--top", type=int, metavar="N", help="layouts to list (default 10, and all with --json)")
    add("--plot", metavar="PNG", help="draw the best layout on the mode shapes")


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.plot, [args.study])
    use_compilation_cache()
    from jaxmon.io import read_study
    from jaxmon.studies import place

    study = read_study(args.study)
    required, forbidden = sorted({*study.required, *args.require}), sorted({*study.forbidden, *args.forbid})
    study = replace(study, required=required, forbidden=forbidden)
    result = place(study, args.count, objective=args.objective, method=args.method)
    layouts = result.layouts[: max(args.top, 1) if args.top is not None else None if args.json else 10]
    if args.json:
        about = {name: getattr(result, name) for name in ("method", "objective", "damages")}
        print_json({**about, "layouts": list(map(asdict, layouts))})
    else:
        print(f"Scored {len(result.layouts)} layouts ({result.method}), each by its {result.objective} damage.")
        print(
            f"The score is how far that raises the test, in standard deviations, with {max(study.lengths)} samples.\n"
        )
        rows = [
            (
                " ".join(map(str, layout.sensors)),
                f"{layout.score:.2f}",
                f"{100 * min(layout.power):.0f}",
                result.damages[layout.power.index(min(layout.power))],
                " ".join(map(str, layout.unseen_modes)),
            )
            for layout in layouts
        ]
        print_table(["sensors", "score", "least power, %", "for", "unseen modes"], rows, left=[0, 3, 4])
    if args.plot:
        from jaxmon.cli._figures import save_figure
        from jaxmon.report import plot_placement

        save_figure(plot_placement(result), args.plot)
    return DONE
