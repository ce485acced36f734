"""What the user gave, as a `Source`. Nothing is contacted, and a plain local path stays a path."""

from __future__ import annotations

import io
import os
import re
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from hsisub_readers.containers.signatures import ZARR_METADATA
from hsisub_readers.errors import CubeFormatError
from hsisub_readers.remote import archives, names, stac
from hsisub_readers.remote.cache import digest
from hsisub_readers.remote.files import File, LocalFile, OpenFile
from hsisub_readers.remote.transport import MAX_DOCUMENT_BYTES, Url
from hsisub_readers.remote.urls import Login, is_http, is_url, label_of, origin, split_query
from hsisub_readers.storage.side_files import is_side_file

#: fsspec's spelling of an archive's member, and its own caches, in whose place ours is used.
_CHAIN = re.compile(r"(?:(?:zip|tar)://(?P<member>.*?)|(?:simple|file|block)cache)::(?P<rest>.+)")
#: A URL that goes on past an archive's name.
_INTO_ARCHIVE = re.compile(
    rf"(.+?://[^/]*/.*?(?:{'|'.join(map(re.escape, archives.SUFFIXES))}))/(.+)", re.I
)
#: Scenes named in a message, which must stay one line.
_MAX_LISTED = 3


@dataclass(frozen=True, eq=False)
class Source:
    """A scene that is not a plain local file, or something that may hold several."""

    #: Where it is, without secrets. Results and messages call it by this.
    label: str
    #: Its files, by their paths in the copy. The first is the one that was named.
    files: Mapping[str, File] = field(default_factory=dict)
    #: The paths in the copy to open: one, or one for each band. "" is the whole folder.
    main: tuple[str, ...] = ()
    #: The scene that is meant, if `main` is an archive.
    member: str = ""
    #: A STAC document in place of the `files`, and the login for what it names.
    document: stac.Document | None = None
    login: Login = field(default_factory=Login)
    #: What its STAC item says of the bands, and that item's id.
    bands: list[stac.Band] = field(default_factory=list, repr=False)
    item_id: str = ""
    #: The asset that ``variable=`` has chosen, so that this option is not for the file.
    asset: str | None = None
    #: Whether a search found it, so that it is passed over if it turns out to be no scene.
    is_match: bool = False
    #: Whether it is one of several scenes in a single copy, which the others still need.
    shares_copy: bool = False
    #: Whether `files` has all the side files already.
    has_side_files: bool = False
    #: Whether nothing is left to ask before it is fetched.
    is_resolved: bool = False

    def __str__(self) -> str:
        return self.label

    @classmethod
    def of(cls, *files: File, member: str = "", **members: Any) -> Source:
        """Return the source of a file, with any side files after it."""
        label = f"{files[0].label}/{member}" if member else files[0].label
        by_name = {file.name: file for file in files}
        return cls(label, by_name, (files[0].name,), member, **members)

    @property
    def first(self) -> File:
        """The file that was named."""
        return next(iter(self.files.values()))

    @property
    def name(self) -> str:
        """The last part of the label, as a file's name."""
        name = re.split(r"[/\\]", re.sub(r"#[0-9a-f]+$", "", self.label).rstrip("/"))[-1]
        return unquote(name) if is_http(self.label) else name

    @property
    def stem(self) -> str:
        """The id of its STAC item, or its name without the suffix."""
        return self.item_id or Path(re.sub(r"(?i)\.tar(?=\.\w+$)", "", self.name)).stem

    @property
    def is_versioned(self) -> bool:
        """Whether a change to it would show in its `key`."""
        return all(file.status.version for file in self.files.values())

    @cached_property
    def key(self) -> str:
        """A hash of its files' addresses, sizes and versions. Without versions it is always new."""
        if not self.is_versioned:
            return digest(uuid.uuid4().hex)
        files = self.files.items()
        return digest(sorted((name, unquote(it.label), *it.status[:2]) for name, it in files))

    @property
    def fingerprint(self) -> str:
        """A hash of all that its cube depends on: its files, and what its STAC item says."""
        return digest([self.key, self.member, self.bands])


class NotOneScene(CubeFormatError):
    """A source holds several `scenes`, or none; `passed_over` has its other files, by label."""

    scenes: Sequence[Source] = ()
    passed_over: Mapping[str, str] = {}

    @classmethod
    def of(
        cls, source: Source, scenes: Sequence[Source], passed_over: Mapping[str, str]
    ) -> NotOneScene:
        """Return the error, whose message says how to open one of the scenes."""
        if scenes:
            labels = ", ".join(scene.label for scene in scenes[:_MAX_LISTED])
            labels += ", ..." * (len(scenes) > _MAX_LISTED)
            cause = f"holds {len(scenes)} scenes ({labels}); open one of them, or run a batch"
        else:
            example = next((f", only such as {k} ({why})" for k, why in passed_over.items()), "")
            cause = f"holds no scene{example}; name a cube, or something that holds one"
        error = cls(f"{source.label}: {cause}")
        error.scenes, error.passed_over = scenes, passed_over
        return error


def is_source(value: Any) -> bool:
    """Tell what `as_source` takes from an array."""
    is_named = isinstance(value, str | os.PathLike | Source)
    return is_named or _is_open_file(value) or _stac_content(value) is not None


def as_source(value: Any, options: Mapping[str, Any] | None = None) -> Source | Path:
    """Return a path, URL, open file or STAC document as a `Source`, or as a plain local path."""
    if options is not None and not isinstance(options, Mapping):
        raise ValueError("storage_options must be a dict of fsspec's options.")
    options = options or {}
    if isinstance(value, Source):
        return value
    if _is_open_file(value):
        return _from_open_file(value, options)
    if (content := _stac_content(value)) is not None:
        return _from_local_document(stac.Document(content), options)
    text, member = os.fsdecode(value), ""
    if not os.path.lexists(text):
        text = re.sub(r"^(\w\w+):[/\\](?![/\\])", r"\1://", text)  # a Path drops a URL's slash
    while chain := _CHAIN.fullmatch(text):
        text, member = chain["rest"], f"{chain['member'] or ''}/{member}".strip("/")
    if text.lower().startswith("file://"):
        from urllib.request import url2pathname

        text = url2pathname(text[len("file://") :].removeprefix("localhost"))
    if is_url(text):
        return _from_url(text, Login(options, text), member=member)
    return _from_path(Path(text).expanduser() / member, options)


def as_sources(values: Sequence[Any], options: Mapping[str, Any] | None) -> list[Source | Path]:
    """Return a list as `as_source` would, with each header joined to the image of its name.

    Some archives keep the two apart, or sign each by itself.
    """
    sources = [as_source(value, options) for value in values]
    single = [each for each in sources if isinstance(each, Source) and len(each.files) == 1]
    sides: dict[str, list[Source]] = {}
    for each in single:
        if is_side_file(Path(each.first.name)):
            sides.setdefault(each.first.name.lower(), []).append(each)
    joined: dict[Source | Path, Source] = {}
    taken = set()
    for image in single if sides else ():
        if is_side_file(Path(image.first.name)):
            continue
        own = []
        for name in names.side_names(image.first.name):
            namesakes = sides.get(name.lower(), [])
            beside = [it for it in namesakes if _folder(it) == _folder(image)]
            own += beside[:1] or (namesakes if len(namesakes) == 1 else [])
        taken.update(own)
        joined[image] = replace(image, files=Source.of(image.first, *(i.first for i in own)).files)
    return [joined.get(each, each) for each in sources if each not in taken]


def from_document(document: stac.Document, login: Login) -> Source:
    """Return the source of a STAC document. An item is labelled by its cube's address."""
    item_id = str(document.content.get("id") or "")
    label = label_of(document.place) if is_url(document.place) else document.place
    if not document.is_item:
        return Source(label or item_id or "STAC items", document=document, login=login)
    label = item_id or label or "STAC item"
    with suppress(ValueError, TypeError, AttributeError, LookupError):  # resolving it says why
        address = document.address(document.assets[document.cube_assets()[0]]["href"])
        label = label_of(address) if is_url(address) else address
    return Source(label, document=document, login=login, item_id=item_id)


def _from_url(url: str, login: Login, system: Any = None, member: str = "") -> Source:
    base, query = split_query(url)
    if inside := _INTO_ARCHIVE.fullmatch(base):
        url, member = inside[1] + query, unquote(inside[2]) if is_http(url) else inside[2]
    elif base.rpartition("/")[2] in ZARR_METADATA:
        url = f"{base.rpartition('/')[0]}/{query}"
    return Source.of(Url(url, login, system), member=member.strip("/"))


def _from_path(path: Path, options: Mapping[str, Any]) -> Source | Path:
    file = next((each for each in (path, *path.parents) if os.path.lexists(each)), path)
    if archives.is_archive(file):
        member = "" if file == path else path.relative_to(file).as_posix()
        return Source.of(LocalFile(file), member=member)
    if path.suffix.lower() in stac.SUFFIXES and os.path.isfile(path):
        with suppress(OSError):  # the readers say why
            is_small = path.stat().st_size <= MAX_DOCUMENT_BYTES
            if is_small and (content := stac.parse(path.read_bytes())):
                return _from_local_document(stac.Document(content, os.path.abspath(path)), options)
    return path


def _from_local_document(document: stac.Document, options: Mapping[str, Any]) -> Source:
    """Return the source of a document that came from no URL, which would say whose the options are.

    They are for the assets' host if there is no doubt of it: all the assets are there, and on the
    web the items' own links are too.
    """
    addresses = []
    with suppress(ValueError, TypeError, AttributeError):  # resolving it says why
        for item in document.items():
            hrefs = [item.address(asset["href"]) for asset in item.assets.values()]
            own = [link["href"] for link in item.links("self") if any(map(is_http, hrefs))]
            addresses += [address for address in hrefs + own if is_url(address)]
    home = addresses[0] if len(set(map(origin, addresses))) == 1 else ""
    return from_document(document, Login(options, home))


def _from_open_file(file: Any, options: Mapping[str, Any]) -> Source | Path:
    """Go by an open file's address if it has one, so that its side files can be found."""
    system, path = getattr(file, "fs", None), getattr(file, "path", None)
    if system is not None and isinstance(path, str) and not getattr(file, "compression", None):
        if is_http(path):
            return _from_url(path, Login({**system.storage_options, **options}, path))
        if getattr(system, "local_file", False) and os.path.exists(path):
            return _from_path(Path(path), options)
        url = system.unstrip_protocol(path)
        return Source.of(Url(url, Login(system.storage_options, url), system))
    is_on_disk = isinstance(getattr(file, "raw", file), io.FileIO)
    if is_on_disk and isinstance(file.name, str) and os.path.isfile(file.name):
        return _from_path(Path(file.name), options)
    return Source.of(OpenFile(file))


def _is_open_file(value: Any) -> bool:
    """Tell a stream or one of fsspec's files. earthaccess's are proxies, and not of their class."""
    if hasattr(value, "shape") or hasattr(value, "dims"):
        return False
    is_stream = hasattr(value, "read") and hasattr(value, "close")
    return is_stream or (hasattr(value, "fs") and hasattr(value, "path"))


def _stac_content(value: Any) -> dict[str, Any] | None:
    """Return a STAC document that is given as a dict, or as one of pystac's objects."""
    if hasattr(value, "to_dict") and not hasattr(value, "shape") and not hasattr(value, "dims"):
        value = value.to_dict()
    return value if stac.is_stac(value) else None


def _folder(source: Source) -> str:
    return source.label.rpartition("/")[0]
