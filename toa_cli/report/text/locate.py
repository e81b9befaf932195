"""The fixes and the anchors' residuals, for the terminal and as JSON."""

import json
from typing import Any

import pandas as pd

from toa_cli.report.locate_view import LocateView
from toa_cli.report.text.arrival_table import as_columns
from toa_cli.report.text.words import counted, listed, number

_MOST_ROWS = 40
_FIX_FORMATS = {
    "epoch": "",
    "tag": "",
    "time_s": ".6f",
    **dict.fromkeys(("x_m", "y_m", "z_m"), ".3f"),
    **dict.fromkeys(("latitude_deg", "longitude_deg"), ".7f"),
    "height_m": ".3f",
    "radius_m": ".3f",
    "status": "",
    "blocked": "",
}
_ANCHOR_FORMATS = {
    "anchor": "",
    "links": ",d",
    "blocked_share": ".2f",
    "median_residual_m": "+.3f",
    "lower_quartile_m": ".3f",
    "median_azimuth_residual_deg": "+.2f",
}


def locate_json(view: LocateView) -> str:
    """Every fix and every anchor. An unknown value is null."""
    return json.dumps({"fixes": _rows(view.fixes), "anchors": _rows(view.residuals)}, indent=1)


def locate_text(view: LocateView, saved: bool) -> str:
    """The count of each status, the fixes, and the anchors. A long table is cut short."""
    fixes = view.fixes
    shown = _rows(fixes if len(fixes) <= _MOST_ROWS else fixes.head(_MOST_ROWS // 4))
    table = as_columns(
        [row | {"blocked": row["blocked"] or None} for row in shown],
        {name: style for name, style in _FIX_FORMATS.items() if name in fixes},
    )
    if any(reasons := [row["reason"] for row in shown]):
        pairs = zip(table, ["reason", *reasons], strict=True)
        table = [f"{line}  {reason}".rstrip() for line, reason in pairs]
    if len(shown) < len(fixes):
        rest = "are in the CSV" if saved else "are not shown; --csv or --json gives them all"
        table.append(f"The other {len(fixes) - len(shown):,} epochs {rest}.")
        table += [
            f"{group.status.iloc[0]}, as at epoch {group.epoch.iloc[0]}: {group.reason.iloc[0]}."
            for _, group in fixes[fixes.status != "ok"].groupby("status")
        ]
    lines = [_headline(fixes), *table]
    if view.residuals.links.any():
        lines += ["", *as_columns(_rows(view.residuals), _ANCHOR_FORMATS)]
    lines += [
        f"Anchor {name} fits far worse than the others. Unless it is mostly blocked, check its "
        "position, its name and its delay."
        for name in view.residuals.anchor[view.residuals.suspect]
    ]
    return "\n".join(lines)


def _headline(fixes: pd.DataFrame) -> str:
    counts = listed([f"{count:,} {name}" for name, count in fixes.status.value_counts().items()])
    radius = fixes.radius_m.dropna()
    typical = f" The median 95 % radius is {number(radius.median())} m." if len(radius) > 1 else ""
    return f"{counted(len(fixes), 'epoch')}: {counts}.{typical}"


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
