"""`toa train`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import ConfigDir, Overrides, Overwrite, check_output

_PRIOR_KEYS = ("trials", "seed")
_KEYS = ("signal", "array", "dataset", "capture", "interference", "impairments", "snr_db", "sir_db")


def train(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model to write, as NPZ.")],
    overrides: Overrides = None,
    prior: Annotated[
        bool, typer.Option("--prior", help="Train anew on the prior alone, as for the package.")
    ] = False,
    overwrite: Overwrite = False,
    config_dir: ConfigDir = None,
) -> None:
    """Fit the method posterior to your own channels and impairments.

    It starts from the packaged model, and checks both on links that were set aside. Use the result
    with methods.posterior.model=FILE.

    \b
    Example:
      toa train dataset.path=city.h5 array=ura4x4 'snr_db=[10,20]' trials=20000 --out city.npz
    """
    check_output(out, (".npz",), overwrite)

    from toa_cli.config.compose import compose_settings
    from toa_cli.estimators.posterior.network import save_weights
    from toa_cli.experiments import training
    from toa_cli.support.errors import import_extra

    import_extra("optax", "train")
    if prior:
        words = [f"trials={training.PRIOR_TRIALS}", *(overrides or [])]
        settings = compose_settings(words, config_dir, _PRIOR_KEYS)
        save_weights(training.train_on_prior(settings.trials, settings.seed), out, overwrite)
    else:
        settings = compose_settings(overrides or [], config_dir, (*_KEYS, *_PRIOR_KEYS))
        windows, set_aside = training.draw_windows(settings)
        save_weights(training.train_further(windows, settings.seed), out, overwrite)
        print(
            f"Errors in samples, on {len(set_aside.truth):,} trials of links that were set aside:"
        )
        print(training.check(set_aside, out).to_string(float_format="{:.3g}".format))
    print(f"Wrote {out}.")
