"""Keep passwords out of every message, file and tag, and any secret out of what is passed on."""

import html
import os
import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

_CREDENTIALS = re.compile(
    r"(?P<scheme>[\w+.-]+:/+)?(?P<user>[^:/]*):(?P<password>.*)@(?P<rest>.*)", re.DOTALL
)

_NAME = (
    "(?:passw(?:or)?d|passphrase|secret|token|credentials?"
    "|(?:api|access|secret|private|licen[cs]e)[_-]?key)"
)
_NAMED = rf"""(?i){_NAME}["']?\]?[ \t]*(?::[ \t]*\w+[ \t]*=|[:=])[ \t]*"""
_QUOTED = re.compile(_NAMED + r"""[bru]?["']([^"'\n]{6,})["']""")
_BARE = re.compile(rf"""(?i){_NAME}(?:=|: )([^\s"',<>{{}}\[\]]{{6,}})""")
# Keys that their issuers mark by a prefix, a header's token, and a private key's text.
_MARKED = re.compile(
    r"\b(gh[pousr]_\w{20,}|github_pat_\w{20,}|glpat-[\w-]{20,}|sk-[\w-]{20,}|hf_\w{30,}|AKIA\w{16}"
    r"|xox[a-z]-[\w-]{10,}|(?<=Bearer )[\w.~+/=-]{16,})|(-----BEGIN [A-Z ]*PRIVATE KEY-----[^-]+)"
)
_HIDDEN = "HIDDEN"


def secrets_of(texts: Iterable[str], *, is_code: bool = False) -> set[str]:
    """The values in these texts, and in the environment, that their names or forms mark as secret.

    In code, a value that is not in quotes is a variable's name.
    """
    found = {v for k, v in os.environ.items() if re.search(f"(?i){_NAME}$", k) and len(v) >= 8}
    for text in map(html.unescape, texts):
        found |= {*_QUOTED.findall(text), *(() if is_code else _BARE.findall(text))}
        found |= {"".join(groups) for groups in _MARKED.findall(text)}
    return found - {_HIDDEN}


def without(secrets: Iterable[str], text: str) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, _HIDDEN).replace(html.escape(secret), _HIDDEN)
    return redacted(text)


def redacted(text: str) -> str:
    """Hide the password of any address in ``text``."""
    text = re.sub(r"(://[^\s:/]*:)[^\s/]*@", r"\1***@", text)
    return re.sub(r"(?i)([?&](?:password|passwd|pwd)=)[^\s&\"'\\]+", r"\1***", text)


def credentials(address: str) -> re.Match[str] | None:
    """Match an address's credentials by pattern, since a password may defeat a parser."""
    return None if address.startswith(("sqlite:", "file:")) else _CREDENTIALS.fullmatch(address)


def without_password_of(address: str, text: str) -> str:
    """Parsers quote pieces of a malformed address, so each piece of its password goes too."""
    if found := credentials(address):
        password = found["password"]
        pieces = {password, unquote(password), quote(password), *re.split(r"[/\[\]@:?#]", password)}
        for piece in sorted(filter(None, pieces), key=len, reverse=True):
            text = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", text)
    return redacted(text)
