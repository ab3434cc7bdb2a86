"""`jeeg train`: its flags."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from jeeg.authoring.coercion import Typed
from jeeg.errors import JeegError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Any key of the config is a flag too: --config.train.steps=200 --config.protocol.targets='(1,2)'."
    start = parser.add_mutually_exclusive_group(required=True)
    start.add_argument("--config", metavar="NAME[:DATASET]", help="a method's name or a config file")
    start.add_argument(
        "--resume", type=Path, metavar="RUN", help="go on with a stopped run, by the config stored in it"
    )
    parser.add_argument("--workdir", help="the run folder (default: under runs/, named after the config)")
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="values such as 1e-4,1e-3, or a range such as log:1e-4:1e-2; repeat it for a grid",
    )
    parser.add_argument("--samples", type=int, help="a random search: draw so many points of the sweep")
    parser.add_argument("--halve", action="store_true", help="drop a sweep's poor points early, on validation data")
    parser.add_argument("--checkpoint-every", type=float, default=30, metavar="SECONDS", help="default: %(default)s")
    parser.add_argument("--distributed", action="store_true", help="join the other hosts of a TPU pod or a SLURM job")
    parser.add_argument("--print-config", action="store_true", help="print every key with its value, and stop")
    parser.set_defaults(overrides={})


def split_overrides(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words that set config keys, and the others. argparse would take some of the former for positionals."""
    keys: list[str] = []
    others: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_value = before.startswith("--config.") and "=" not in before and not word.startswith("--")
        (keys if is_value or word.startswith("--config.") else others).append(word)
    return keys, others


def parse_overrides(words: Sequence[str]) -> dict[str, Typed]:
    """`--config.KEY=VALUE` or `--config.KEY VALUE`, which argparse cannot know in advance."""
    overrides, rest = {}, list(words)
    while rest:
        word = rest.pop(0)
        key, equals, value = word.removeprefix("--config.").partition("=")
        if not word.startswith("--config."):
            raise JeegError(f"Unknown argument {word!r}. A key of the config is set as --config.KEY=VALUE.")
        if not equals and (not rest or rest[0].startswith("--")):
            raise JeegError(f"{word} needs a value, as in {word}=VALUE.")
        overrides[key] = Typed(value if equals else rest.pop(0))
    return overrides


def run(args: argparse.Namespace) -> None:
    from jeeg.engine import hosts
    from jeeg.train import config, console, experiment, planning

    if args.resume and (args.workdir or args.sweep or args.samples or args.halve or args.print_config):
        raise JeegError("--resume takes the folder, the config and the sweep from the run. Leave the other flags out.")
    if args.print_config:
        for key, value in config.resolve(*config.read_config(args.config, args.overrides)).flat().items():
            print(f"{key} = {value!r}")
        return
    hosts.join(args.distributed)
    if args.resume:
        plan = planning.resumed(args.resume.expanduser(), args.overrides)
    else:
        plan = planning.plan(planning.Command(args.config, args.overrides, args.sweep, args.samples, args.halve))
    finished = experiment.execute(plan, args.resume or args.workdir, args.checkpoint_every, show=console.print_results)
    if errors := finished.info["errors"]:
        raise JeegError("\n".join([f"{len(errors)} of {len(finished.results)} jobs diverged.", *errors]))
