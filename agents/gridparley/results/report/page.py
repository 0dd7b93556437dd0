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


def write_page(template: str, path: Path, has_charts: bool, **context: object) -> None:
    plotly = _plotly() if has_charts else b""
    own = b"".join(_static(name) for name in ("clock.js", "readout.js", "map.js", "charts.js"))
    hashes = " ".join(f"'sha256-{b64encode(sha256(js).digest()).decode()}'" for js in (plotly, own))
    page = _templates().get_template(template)
    html = page.render(
        # Plotly styles its elements inline, so styles cannot be pinned by hash as scripts are.
        policy=f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        css=Markup((_static("page.css") + _static("figures.css")).decode()),
        **context,
    )
    # The scripts go in as bytes: five megabytes are slow to take through the template.
    body, end, rest = html.encode(errors="replace").rpartition(b"</body>")
    with path.open("wb") as file:
        file.writelines((body, b'<script type="text/plain" id="plotly">', plotly, b"</script>\n"))
        file.writelines((b"<script>", own, b"</script>\n", end, rest))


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


def _static(name: str) -> bytes:
    return _inline(_HERE / "static" / name)


def _plotly() -> bytes:
    """Found without importing the package, which takes longer than the whole report."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the report needs the package plotly", name="plotly")
    return _inline(Path(spec.origin).parent / "package_data" / "plotly.min.js")


def _inline(path: Path) -> bytes:
    """A browser hashes a script after mending its line ends, and ends it at the first tag."""
    return path.read_bytes().replace(b"\r\n", b"\n").replace(b"</script", rb"<\/script")
