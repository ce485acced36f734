"""The text of a URL: what may be shown of it, and which host gets which login.

A query may be a signature, or it may name the file. It is never shown. Whatever in it is not known
to be a signature is hashed into the URL's *label*, so that two files never share one.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

#: A protocol has at least two letters, which tells it from a Windows drive.
_URL = re.compile(r"(?P<scheme>[a-z][\w+.-]+)://(?P<host>[^/?#]*)", re.I)
#: The parameters of signatures (Amazon, Google, CloudFront, Azure) and the usual names of tokens.
_SIGNATURE = re.compile(
    r"x-(amz|goog)-.*|a-userid|awsaccesskeyid|googleaccessid|expires|policy|key-pair-id"
    r"|s[eiprtv]|s[kr][a-z]{1,3}|spr|ss|sig|.*(signature|token|secret|password|api[_-]?key)|auth",
    re.I,
)
#: Protocols whose "host" is a bucket. The options choose the server, so a URL cannot divert them.
_BUCKET_PROTOCOLS = ("s3", "s3a", "gs", "gcs")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}
#: Options of HTTP that say how to connect and hold no login, so that every host gets them.
_CONNECTION_OPTIONS = ("trust_env", "timeout", "proxy", "ssl")
#: Hexadecimal digits of a query's hash: enough to keep a million files apart.
_DIGEST_LENGTH = 12
#: A shorter option, such as "en", is no secret, and hiding it would garble a message.
_MIN_SECRET_LENGTH = 4


def is_url(value: object) -> bool:
    """Tell text that begins with a protocol."""
    return isinstance(value, str) and bool(_URL.match(value))


def is_http(url: str) -> bool:
    """Tell HTTP and HTTPS from the other protocols."""
    return url.lower().startswith(("http://", "https://"))


def split_query(url: str) -> tuple[str, str]:
    """Return a URL up to its query, and the query with its question mark."""
    base, mark, query = (url.partition("#")[0] if is_http(url) else url).partition("?")
    return base, mark + query


def file_name(url: str) -> str:
    """Return the last part of a URL's path."""
    name = split_query(redact(url) if is_http(url) else url)[0].rstrip("/").rpartition("/")[2]
    return unquote(name) if is_http(url) else name


def label_of(url: str) -> str:
    """Return a URL without its secrets, the same however often it is signed again.

    Examples
    --------
    >>> label_of("https://me:pw@host.test/a.tif?X-Amz-Signature=5ec2e7")
    'https://host.test/a.tif'
    >>> label_of("https://host.test/download?id=7")
    'https://host.test/download#...'
    """
    base, query = split_query(url)
    parameters = sorted(filter(None, query[1:].split("&")))
    if re.search(r"\.(?!php|aspx?|jsp|cgi)\w+$|/$", base):  # else even a token may name the file
        parameters = [each for each in parameters if not _SIGNATURE.fullmatch(each.split("=")[0])]
    digest = hashlib.sha256("&".join(parameters).encode()).hexdigest()[:_DIGEST_LENGTH]
    return redact(base) + (f"#{digest}" if parameters else "")


def redact(text: str) -> str:
    """Return any text without the passwords and queries of the URLs in it.

    A URL that was taken for a path has only one slash after its protocol.
    """
    text = re.sub(r"(?i)(\bhttps?:/+)[^/\s?]*@", r"\1", text)
    text = re.sub(r"(\w\w:/+)[^/\s:?]*:[^/\s?]*@", r"\1", text)
    return re.sub(r"""(\w\w:/[^\s?]*)\?[^\s"]*[^\s"'.,:;)\]]""", r"\1", text)


def origin(url: str) -> str:
    """Return the protocol, host and port, which together say who gets a login."""
    found = _URL.match(url)
    if found is None:
        return ""
    scheme, host = found["scheme"].lower(), found["host"].rpartition("@")[2].lower()
    return f"{scheme}://{host.removesuffix(_DEFAULT_PORTS.get(scheme, ''))}"


@dataclass(frozen=True, eq=False, repr=False)
class Login:
    """The user's ``storage_options``, and the URL for whose host they were given.

    An option whose name is itself an origin, such as ``"https://host"`` or ``"s3://"``, holds the
    options for that host or protocol.
    """

    options: Mapping[str, Any] = field(default_factory=dict)
    home: str = ""

    def options_for(self, url: str) -> dict[str, Any]:
        """Return the options of fsspec that this URL's host may be sent."""
        by_origin = {origin(name): value for name, value in self.options.items() if is_url(name)}
        plain = {name: value for name, value in self.options.items() if not is_url(name)}
        if not self._is_home(url):
            plain = _connection_options(plain) if is_http(url) else {}
        protocol = origin(url).partition("//")[0] + "//"
        return plain | dict(by_origin.get(origin(url), by_origin.get(protocol, {})))

    def is_withheld_from(self, url: str) -> bool:
        """Tell whether there is a login, but only for other hosts."""
        is_named = origin(url) in map(origin, self.options)
        return bool(self.options) and not is_named and not self._is_home(url)

    def scrub(self, text: str) -> str:
        """Return another library's message without any secret of a URL or of the options."""
        for secret in sorted(_texts(self.options), key=len, reverse=True):
            if len(secret) >= _MIN_SECRET_LENGTH:
                text = text.replace(secret, "***")
        return redact(text)

    def _is_home(self, url: str) -> bool:
        home, other = origin(self.home), origin(url)
        scheme = home.partition(":")[0]
        is_same_service = scheme in _BUCKET_PROTOCOLS and other.startswith(f"{scheme}:")
        return is_same_service or other in (home, home.replace("http://", "https://"))


def _connection_options(options: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: options[name] for name in _CONNECTION_OPTIONS if name in options}
    if "client_kwargs" in options:
        kept["client_kwargs"] = _connection_options(options["client_kwargs"])
    return kept


def _texts(value: Any) -> Iterator[str]:
    """Yield every text among nested options."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
