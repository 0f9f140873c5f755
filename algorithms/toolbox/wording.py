"""Texts that the algorithms and their manual share."""

from __future__ import annotations

import html

from ..core.text import tr


def group_names() -> dict[str, str]:
    """By the folder that holds each group."""
    return {
        "start": tr("Start here"),
        "download": tr("Download"),
        "laser": tr("Laser altimetry"),
        "terrain": tr("Terrain"),
        "registration": tr("Co-registration"),
        "correction": tr("Correction"),
        "fusion": tr("Fusion and change"),
        "bareearth": tr("Bare earth"),
        "stereo": tr("Stereo"),
        "insar": tr("InSAR"),
    }


def paragraphs(text: str) -> str:
    """Plain text with blank lines between its paragraphs, as HTML."""
    return "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in text.split("\n\n"))
