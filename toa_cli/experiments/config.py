"""A composed config, before it is checked."""

from dataclasses import dataclass
from typing import Any

import yaml


@dataclass(frozen=True)
class Config:
    """An experiment's name, and every key with its interpolations resolved."""

    experiment: str
    values: dict[str, Any]

    def as_yaml(self) -> str:
        return yaml.safe_dump(
            self.values, sort_keys=False, allow_unicode=True, default_flow_style=None
        )
