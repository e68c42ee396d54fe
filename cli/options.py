"""Options that several commands share."""

import os
from pathlib import Path

import click

backend_option = click.option(
    "--backend",
    type=click.Choice(["auto", "cuda", "cpu"]),
    default="auto",
    show_default=True,
    help="Where to compute. cuda never falls back to the CPU.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
split_option = click.option(
    "--split",
    metavar="N",
    type=click.IntRange(1, 4096),
    help="N MPI ranks share each lattice along time.  [default: the smallest that fits]",
)
run_argument = click.argument("run_file", metavar="RUN", type=click.Path(path_type=Path))


def _weight_files(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> str | dict[str, str] | None:
    if len(texts) == 1 and ("=" not in texts[0] or os.path.exists(texts[0])):
        return texts[0]
    files = {pattern: file for pattern, _, file in (text.partition("=") for text in texts)}
    if len(files) < len(texts) or not all(files.values()):
        raise click.BadParameter(
            "give one file, or PATTERN=FILE once for each replica, such as '*r000n*=r000.ms1.dat'"
        )
    return files or None


weights_option = click.option(
    "--weights",
    multiple=True,
    callback=_weight_files,
    metavar="FILE",
    help="Reweighting factors: an ms1.dat of openQCD, or a table of configuration and weight. "
    "Repeat it as PATTERN=FILE for several replicas.",
)
weight_factors_option = click.option(
    "--weight-factors",
    metavar="0,1",
    help="Which of that file's factors to multiply.  [default: all]",
)


def as_flag(key: str) -> str:
    """The option that stands for a setting."""
    return "--" + key.replace("_", "-")
