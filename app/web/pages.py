"""The dashboard's page, and the report: the same scripts and styles in one file with its data."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from string import Template
from typing import Any

from tempervol.kinds import KINDS

STATIC = Path(__file__).parent / "static"
_TEMPLATES = Path(__file__).parent / "templates"

_NOTHING_ELSE = "default-src 'none'; base-uri 'none'; form-action 'none'"
DASHBOARD_POLICY = (
    f"{_NOTHING_ELSE}; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "frame-ancestors 'none'"
)
_KINDS = html.escape(json.dumps({name: asdict(kind) for name, kind in KINDS.items()}))
_IMPORT = re.compile(r'from "\./([\w-]+\.js)"')


def dashboard() -> str:
    return Template(_text(_TEMPLATES / "dashboard.html")).substitute(kinds=_KINDS)


def report(overview: Mapping[str, Any]) -> str:
    """One HTML document that needs no network, and whose policy allows it none."""
    modules: dict[str, str] = {}
    _gather("report.js", modules)
    scripts = {
        "charts": _text(STATIC / "vendor" / "echarts" / "echarts.common.min.js"),
        "modules": json.dumps({"imports": modules}),
        "start": 'import "report.js";',
    }
    style = _text(STATIC / "style.css")
    policy = (
        f"{_NOTHING_ELSE}; script-src data: {' '.join(map(_hash, scripts.values()))}; "
        f"style-src {_hash(style)}"
    )
    return Template(_text(_TEMPLATES / "report.html")).substitute(
        **scripts,
        style=style,
        kinds=_KINDS,
        policy=policy,
        title=html.escape(overview["model"]["id"]),
        overview=json.dumps(overview, separators=(",", ":")).replace("<", "\\u003c"),
    )


def _gather(name: str, modules: dict[str, str]) -> None:
    """Adds a module, and those that it imports, to an import map of data URLs."""
    source = _text(STATIC / name)
    encoded = base64.b64encode(_IMPORT.sub(r'from "\1"', source).encode()).decode()
    modules[name] = f"data:text/javascript;base64,{encoded}"
    for needed in _IMPORT.findall(source):
        if needed not in modules:
            _gather(needed, modules)


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
