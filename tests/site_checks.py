"""Checks that MkDocs makes of each page as it builds it. In strict mode a warning is a failure."""

import importlib
import logging
import re

PACKAGES = ("bench", "db", "drivers", "estimators", "profiles", "simulators")
API_PAGE = "reference/api.md"
_FROM_ANOTHER_HOST = re.compile(
    r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]+)'
)
_CODE = re.compile(r"<(pre|code)\b.*?</\1>", re.DOTALL)
# The start of a code fence, of a table's row, or of a list's item, left as it was typed.
_NOT_RENDERED = re.compile(r"^(?:<p>)? *((?:```|\||- ).*)", re.MULTILINE)

_logger = logging.getLogger("mkdocs.plugins.site_checks")


def on_page_content(html, page, **_):
    """The Markdown is all rendered, and the API page has just the public names."""
    for line in _NOT_RENDERED.findall(_CODE.sub("code", html)):
        _logger.warning("%s: this is shown as plain text: %s", page.file.src_uri, line)
    if page.file.src_uri == API_PAGE:
        for package in PACKAGES:
            _check_names(package, html)


def on_post_page(html, page, **_):
    """The page works with no network."""
    for address in _FROM_ANOTHER_HOST.findall(html):
        _logger.warning("%s loads %s from another host.", page.file.src_uri, address)


def _check_names(package, html):
    public = set(importlib.import_module(package).__all__)
    shown = set(re.findall(rf'<h3 id="{package}\.(\w+)"', html))
    for name in sorted(public - shown):
        _logger.warning("%s lacks %s.%s.", API_PAGE, package, name)
    for name in sorted(shown - public):
        _logger.warning("%s shows %s.%s, which is not in __all__.", API_PAGE, package, name)
