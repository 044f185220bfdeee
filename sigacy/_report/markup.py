"""The templates that write HTML. They escape all that they are given, so users' text stays text."""

from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # the command line's text does without it

    return jinja2.Environment(
        loader=jinja2.PackageLoader("sigacy._report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def page(**values: Any) -> str:
    return _environment().get_template("page.html.jinja").render(values)


def fragment(part: str, value: Any) -> str:
    """One of the macros in parts.html.jinja, for a notebook."""
    return _environment().get_template("fragment.html.jinja").render(part=part, value=value)
