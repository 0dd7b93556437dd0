"""Fills a template and writes it with its styles and scripts inside."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from gridparley.results.report import wording

_HERE = Path(__file__).parent


def write_page(template: str, path: Path, **context: object) -> None:
    scripts = _plotly(), _static("clock.js"), _static("readout.js"), _static("charts.js")
    hashes = " ".join(f"'sha256-{_digest(script)}'" for script in scripts)
    page = _templates().get_template(template)
    html = page.render(
        # Plotly styles its elements inline, so styles cannot be pinned by hash as scripts are.
        policy=f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        css=_static("page.css") + _static("figures.css"),
        scripts=scripts,
        **context,
    )
    path.write_bytes(html.encode(errors="replace"))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a page is rendered once, so optimising costs more than it saves
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(number=wording.number, amount=wording.amount, count=wording.count)
    return environment


def _static(name: str) -> Markup:
    return Markup((_HERE / "static" / name).read_text(encoding="utf-8"))


def _plotly() -> Markup:
    """Found without importing the package, which takes longer than the whole report."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the report needs the package plotly", name="plotly")
    script = Path(spec.origin).parent / "package_data" / "plotly.min.js"
    return Markup(script.read_text(encoding="utf-8").replace("</script", r"<\/script"))


def _digest(script: str) -> str:
    return b64encode(sha256(script.encode()).digest()).decode()
