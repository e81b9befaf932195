"""Whether a run is one of the paper's experiments, and so may be held against its claims."""

from toa_cli.model.impairments import Impairments
from toa_cli.report import published
from toa_cli.report.run_view import RunView

# experiment: its kind, and its name in the paper
PARTS = {
    "fig1": ("scene", "Fig. 1"),
    "fig2": ("detection", "Fig. 2"),
    "fig3": ("accuracy", "Fig. 3"),
    "fig4": ("accuracy", "Fig. 4"),
    "table1": ("resolvability", "Table I"),
    "table2": ("runtime", "Table II"),
}
# Our studies that repeat figures under conditions of the channel, and the figures' kind.
_STUDIES = {"blockage": "detection", "close_echoes": "accuracy"}
SET_STUDIES = {"fig2-sets": "detection", "fig4-sets": "accuracy"}  # a condition is a channel set


def named_part(run: RunView) -> str | None:
    """The figure or table that a run is named after: "fig2" for `fig2` and for `fig2-inf`."""
    part = run.manifest.experiment.partition("-")[0]
    fits = part in PARTS and PARTS[part][0] == run.manifest.kind
    return part if fits and "condition" not in run.main else None


def changed_keys(run: RunView) -> list[str]:
    """The keys of the signal, array, interferer and impairments that are not as in the paper."""
    identity = run.manifest.identity
    if run.manifest.kind == "scene":
        return []
    ideal = {f"impairments.{key}": value for key, value in vars(Impairments()).items()}
    stated = {key: value for key, value in ideal.items() if key in identity}
    changed = [
        key for key, value in (published.SETUP | stated).items() if identity.get(key) != value
    ]
    other_family = "signal.symbol_rate_hz" not in identity
    return list(dict.fromkeys("signal" if other_family and "signal." in k else k for k in changed))


def paper_part(run: RunView) -> str | None:
    """The figure or table that a run reproduces. It may use other channels, but no other setup."""
    return None if changed_keys(run) else named_part(run)


def tests_claims_by_condition(run: RunView) -> bool:
    """Whether this is one of our repeats of the figures, with the paper's setup throughout."""
    name, identity = run.manifest.experiment, run.manifest.identity
    return run.manifest.kind == (
        SET_STUDIES.get(name) or _STUDIES.get(name.partition("-")[0])
    ) and all(
        identity.get(f"{condition}.{key}") == value
        for condition, _ in run.by_condition()
        for key, value in published.SETUP.items()
    )


def is_blockage_study(run: RunView) -> bool:
    """Whether this is our repeat of Fig. 2 with more and more links blocked."""
    return run.manifest.experiment.startswith("blockage") and tests_claims_by_condition(run)
