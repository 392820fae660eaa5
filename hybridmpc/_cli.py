"""The ``hybridmpc`` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import hybridmpc as hm


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="hybridmpc", description=hm.__doc__)
    parser.add_argument("--version", action="version", version=hm.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run the pendulum's recovery task and save a figure")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("recovery.png"), help="default: %(default)s"
    )
    output = parser.parse_args(arguments).output

    mpc = hm.systems.pendulum_mpc()
    run = hm.simulate(mpc, [0, 0, -1, 0], steps=50, events={20: {"x_dot": -0.7}})
    print(f"A pendulum recovers by leaning on a wall.\n{mpc!r}\n{run.summary()}")
    try:
        _save_figure(run, output)
    except (OSError, ValueError) as error:
        parser.exit(1, f"hybridmpc: cannot save {output}: {error}\n")
    print(f"Saved {output}")
    return int(run.status != "completed")


def _save_figure(run: hm.Run, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 5), layout="constrained")
    top, *others = figure.subplots(3, sharex=True)
    run.plot_solve_times(ax=top).set_xlabel("")
    run.plot(["x", "contact_force"], ax=others)
    others[0].get_legend().remove()
    others[-1].set_xlabel("time [s]")
    figure.align_ylabels()
    figure.savefig(path, dpi=110)
