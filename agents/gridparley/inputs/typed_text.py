"""Undoes what word processors, mail and web pages do to YAML. Every line keeps its number."""

import re

_INVISIBLE = str.maketrans({"\xa0": " ", **dict.fromkeys("\u200b\u2060\ufeff")})
_WIDE = "\u2000-\u200a\u202f\u205f\u3000"
# Only where YAML gives a space a meaning, since a name may hold any.
_WIDE_SPACES = re.compile(rf"(?:^|(?<=[-:,]))[ {_WIDE}]++")
_BULLET = re.compile(r"^([ \t]*+)[–—−•](?=[ \t])")
_DOUBLE, _SINGLE = "“”„«»", "‘’‚"
_CURLY = re.compile(f"[{_DOUBLE}{_SINGLE}]")
_QUOTED = re.compile(
    r"(?P<lead>(?:^|[-:](?=[ \t])|[\[{,])[ \t]*+)"
    r"""(?:"(?:[^"\\]|\\.){0,500}+"(?=[ \t]*+(?:[,:#\]}]|$))|'(?:[^']|''){0,500}+'"""
    rf"""|(?:[{_DOUBLE}"](?P<double>[^{_DOUBLE}"]{{0,500}}+)[{_DOUBLE}"]"""
    rf"|[‘‚](?P<single>.{{0,200}}?)[’‘])(?=[ \t]*+(?:[,:#\]}}]|$)))"
)


def as_typed(text: str) -> str:
    if text.isascii() and "\t" not in text and "```" not in text:
        return text
    return "\n".join(map(_line, text.translate(_INVISIBLE).split("\n")))


def with_spaces(text: str) -> list[str]:
    """What a text that is indented with tabs throughout looks like at the usual tab widths."""
    if not re.search(r"^\t", text, re.MULTILINE) or re.search(r"^ +[^ #\n]", text, re.MULTILINE):
        return []
    return [text.expandtabs(width) for width in (2, 4, 8)]


def _line(line: str) -> str:
    if line.startswith("```"):
        return ""
    if not line.isascii():
        line = _BULLET.sub(r"\1-", _WIDE_SPACES.sub(lambda run: " " * len(run[0]), line))
        if _CURLY.search(line):
            line = _QUOTED.sub(_straight, line)
    return line.rstrip()


def _straight(match: re.Match[str]) -> str:
    inside = match["double"] if match["single"] is None else match["single"]
    return match[0] if inside is None else match["lead"] + "'" + inside.replace("'", "''") + "'"
