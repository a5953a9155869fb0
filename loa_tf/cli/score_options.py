"""What the commands that give scores share."""

import json
import math

import click

in_object = click.option(
    "--object", "in_object", is_flag=True, help="Score inside the object alone, and not the air around it."
)


def echo_json(value: object) -> None:
    click.echo(json.dumps(_finite(value), indent=2))


def _finite(value: object) -> object:
    """JSON has no infinity, which is the PSNR of an exact result."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
