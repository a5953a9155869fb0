"""`loa-tf info`."""

import json
from dataclasses import asdict
from typing import Any

import click

from loa_tf import __version__
from loa_tf.cli import options


@click.command("info")
@click.argument("model", required=False)
@options.backend
@options.as_json
def command(model: str | None, backend: str, as_json: bool) -> None:
    """Describe a model or this installation, and its backend.

    MODEL is a .keras file, a run folder, or a shipped model. Without it, the shipped models are listed.
    """
    facts, words = _describe_model(model, backend) if model else (_describe_installation(backend), {})
    click.echo(json.dumps(facts, indent=2) if as_json else _text(facts, words))


def _describe_installation(request: str) -> dict[str, Any]:
    from loa_tf._support.runtime import keras, tf
    from loa_tf._support.threads import thread_count
    from loa_tf.models.files import shipped_models
    from loa_tf.network.base import has_gpu
    from loa_tf.priors.backend import choose_backend
    from loa_tf.settings.config import NetworkConfig

    backend, reason = choose_backend(request, NetworkConfig(), has_gpu=has_gpu)
    return {
        "version": __version__,
        "tensorflow": tf.__version__,
        "keras": keras.__version__,
        "threads": thread_count(),
        "shipped_models": list(shipped_models()),
        "backend": backend,
        "backend_reason": reason,
    }


def _describe_model(name: str, request: str) -> tuple[dict[str, Any], dict[str, str]]:
    from loa_tf.network.storage import load_model

    model = load_model(name, request)
    weights = zip(model.tasks, model.task_weights.tolist(), strict=True)
    return {
        "model": name,
        "label": model.snapshot().label,
        "phases": model.phases,
        "regulariser_weights": model.regulariser.count_params(),
        "backend": model.backend,
        "backend_reason": model.backend_reason,
        "tasks": [{**asdict(task), "weight": weight} for task, weight in weights],
        "network": asdict(model.config),
        "card": model.card,
    }, model.FAMILY.describe(model.config)


def _text(facts: dict[str, Any], words: dict[str, str]) -> str:
    """The plain facts, then a model's origin and tasks. The full settings and card are left to --json."""
    from tabulate import tabulate

    facts = dict(facts)
    facts["backend"] += f" ({facts.pop('backend_reason')})"
    if "GPU" in facts["backend"]:
        facts["backend"] += "; reconstruct uses it only with --backend keras"
    tasks, _, card = (facts.pop(key, None) for key in ("tasks", "network", "card"))
    facts |= words
    if card and "config" in card:
        config = card["config"]
        facts["training"] = "method {method}, profile {profile}, seed {seed}".format(**config)
        source = "DEMO DATA (generated phantoms)" if card["demo"] else "scans"
        facts["data"] = (
            f"{source} of {sum(map(len, card['patients'].values()))} patients, {config['data']['contrast']}"
        )
    rows = [(key.replace("_", " "), ", ".join(v) if isinstance(v, list) else v) for key, v in facts.items()]
    text = tabulate(rows, tablefmt="plain", disable_numparse=True)
    unused = [key for key in ("own_kernels", "contrast") if not any(task[key] for task in tasks or ())]
    tasks = [{key: value for key, value in task.items() if key not in unused} for task in tasks or ()]
    return f"{text}\n\n{tabulate(tasks, 'keys', floatfmt='.4f')}" if tasks else text
