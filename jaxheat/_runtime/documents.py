"""Type aliases for nested plain values, as TOML and JSON hold them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

Document: TypeAlias = Mapping[str, Any]  # an experiment file, or one of its tables, before it is validated
Summary: TypeAlias = dict[str, Any]  # what a job writes as JSON, or a part of that
