"""What the terminal shows when a run has finished."""

from toa_cli.report.run_view import RunView
from toa_cli.report.text.display import display_table


def run_summary(run: RunView) -> str:
    """The main table, and the files that were written."""
    table, note = display_table(run)
    files = "\n".join(f"  {run.folder / name}" for name in run.manifest.files)
    return (
        f"{run.title} ({run.caption})\n{note}\n\n{table.to_string(index=False)}\n\nWrote\n{files}"
    )
