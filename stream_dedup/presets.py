"""Bundles of settings for kinds of data. docs/tuning.md has the measurements behind them."""

from collections.abc import Mapping
from typing import Any

from stream_dedup.errors import SettingsError
from stream_dedup.settings import Settings

PRESETS: dict[str, dict[str, Any]] = {
    "news": {"threshold": 0.65, "fold": ("accents", "lookalikes", "hyphens")},
    "short": {
        "threshold": 0.65,
        "shingle": "char:3",
        "fold": ("accents", "lookalikes"),
        "ignore": ("urls", "mentions"),
        "min_words": 3,
    },
    "ocr": {"threshold": 0.4, "shingle": "char:6", "fold": ("accents", "hyphens")},
    "web": {"fold": ("lookalikes",), "passages": True},
    "code": {"threshold": 0.7, "keep_symbols": True},
}


def with_preset(
    preset: str | None, given: Mapping[str, Any], saved: Mapping[str, Any] | None = None
) -> Settings:
    """The defaults, overlaid with any `saved` settings, then a preset, and then the `given`."""
    if preset is not None and not (isinstance(preset, str) and preset in PRESETS):
        raise SettingsError(f"preset must be one of {', '.join(PRESETS)}, not {preset!r}")
    chosen = {**(saved or {}), **(PRESETS[preset] if preset else {}), **given}
    if given.get("passages") is False:
        chosen.pop("passage_words", None)  # which would turn them on again
    return Settings(**chosen)
