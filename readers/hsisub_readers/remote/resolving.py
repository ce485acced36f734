"""Finding all the files of a source and their versions, without moving its pixels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsisub_readers.containers.signatures import SELF_DESCRIBING_SUFFIXES, ZARR_METADATA
from hsisub_readers.errors import CubeFormatError, FormatProblem, reading
from hsisub_readers.formats.non_scenes import has_companion_name
from hsisub_readers.remote import archives, cache, names, stac
from hsisub_readers.remote.files import File, LocalFile, safe_name
from hsisub_readers.remote.sources import NotOneScene, Source, from_document
from hsisub_readers.remote.transport import LOGIN_PAGE, Refused, Url
from hsisub_readers.remote.urls import Login, is_http, is_url, split_query
from hsisub_readers.remote.web import is_web_page
from hsisub_readers.remote.zarr_files import N_REQUESTS, store_files
from hsisub_readers.storage.side_files import is_side_file, is_zarr

#: A name that ends so is a file, and need not be tried as a folder.
_FILE_SUFFIXES = (*names.CUBE_SUFFIXES, *archives.SUFFIXES, *stac.SUFFIXES, ".hdr")


def resolve(source: Source, *, variable: str | None = None, search: bool = False) -> Source:
    """Return a source that is ready to fetch.

    A folder is one scene, as for `open_cube`, unless it is to be searched, as for a batch.
    `variable` may name the asset of a STAC item.

    Raises
    ------
    NotOneScene
        If it can be told already that the source holds several scenes, or none.
    """
    if source.is_resolved:
        return source
    with reading(source.label):  # type: ignore[arg-type]
        found = _with_all_files(source, variable, search)
        found = replace(found, files={safe_name(name): file for name, file in found.files.items()})
        found = replace(found, is_resolved=True)
        if note := cache.recall(found.key):  # it has been fetched and searched before
            check_one_scene(found, *note)
        file = found.first
        if not archives.has_archive_name(file.name) or cache.has_copy(found.key):
            return found
        if file.status.has_ranges and file.name.lower().endswith(archives.SEEKABLE_SUFFIXES):
            return split_archive(found, may_be_bands=not search)
        # Any other archive has an index only if it has proved too large to unpack whole.
        return split_archive(found, always=True) if cache.recall(_index_key(found)) else found


def check_one_scene(source: Source, scenes: list[str], passed_over: Mapping[str, str]) -> None:
    """Raise `NotOneScene`, unless the scenes that its copy holds leave no doubt which is meant."""
    if source.member or len(scenes) == 1 or not (scenes or source.is_match):
        return
    labels = {name: label_in(source, name) for name in (*scenes, *passed_over)}
    shared = replace(source, item_id="", shares_copy=True)
    inner = [replace(shared, label=labels[name], member=name) for name in scenes]
    raise NotOneScene.of(source, inner, {labels[name]: why for name, why in passed_over.items()})


def label_in(source: Source, name: str) -> str:
    """Return the label of one of the source's files, or of a member of its archive."""
    return source.files[name].label if name in source.files else f"{source.first.label}/{name}"


def split_archive(source: Source, *, always: bool = False, may_be_bands: bool = False) -> Source:
    """Return just the members of the scene that is meant, or raise `NotOneScene`.

    An archive of a single scene is returned whole, unless `always`. So is one of numbered files
    that `may_be_bands`, since only their content tells.
    """
    archive, key = source.first, _index_key(source)
    if (entries := cache.recall(key)) is None:
        entries = archives.entries_of(archive)
        if source.is_versioned and (always or isinstance(archive, Url)):
            cache.remember(key, entries)
    members = {each[0]: archives.Member(archive, archives.Entry(*each)) for each in entries}
    groups, passed_over = names.group(members)

    def scene(main: str, member: str = "") -> Source:
        folder = main.rpartition("/")[0] if main in members else main
        files = {name.removeprefix(folder).lstrip("/"): members[name] for name in groups[main]}
        label = "/".join(filter(None, (archive.label, main or groups[main][0], member)))
        name = main.removeprefix(folder).lstrip("/")
        stated: dict[str, Any] = {"bands": source.bands, "asset": source.asset}
        return Source(label, files, (name,), member, has_side_files=True, **stated)

    if source.member:
        for main, own in groups.items():
            if source.member == main or source.member in own:
                return resolve(scene(main))
            if source.member.startswith(f"{main}/") and main in members:
                return resolve(scene(main, source.member.removeprefix(f"{main}/")))
        return source
    n_likely = sum(not has_companion_name(Path(main)) for main in groups)
    if always and len(groups) == 1:
        return resolve(scene(next(iter(groups))))
    if always or (n_likely > 1 and not (may_be_bands and names.is_series(groups))):
        scenes = [replace(scene(main), is_match=True) for main in groups]
        raise NotOneScene.of(source, scenes, {members[k].label: v for k, v in passed_over.items()})
    return source


def _index_key(source: Source) -> str:
    return f"{source.key}-index"


def _with_all_files(source: Source, variable: str | None, search: bool) -> Source:
    if source.document is not None:
        return _from_stac(source, source.document, variable)
    file = source.first
    if isinstance(file, Url) and not source.has_side_files:
        if search and "*" in split_query(file.address)[0]:
            raise _matches(source, file)
        if files := _folder_files(file, search):
            if search and set(names.group(files).scenes) != {""}:
                raise _scenes_among(source, file, files)
            _ask_all(files.values())
            return replace(source, files=files, main=("",))
        if file.status.kind == "json" or file.name.lower().endswith(stac.SUFFIXES):
            return _from_stac(source, _read_document(file), variable)
    if source.has_side_files or source.member:
        return source
    return _with_side_files(source)


def _folder_files(url: Url, search: bool) -> dict[str, Url]:
    """Return the files of a folder or a Zarr store; none if the URL is a file."""
    name = url.name.lower()
    if name.endswith(_FILE_SUFFIXES):
        return {}
    # A server without listings refuses a folder's own URL.
    kind = None
    with suppress(Refused):
        kind = url.status.kind
    if kind in ("file", "json"):
        return {}
    if is_http(url.address) and (files := store_files(url)):
        return files
    if kind is not None:
        files = url.listing(deep=search or name.endswith(".zarr"))
        is_store = not search and set(names.group(files).scenes) == {""}
        files = url.listing(deep=True) if is_store and not name.endswith(".zarr") else files
        if files:
            return files
    if name.endswith(".zarr") and any(_beside(url.child("-"), it) for it in ZARR_METADATA):
        raise FormatProblem(
            "is a Zarr store on a server without listings; "
            "consolidate its metadata (zarr.consolidate_metadata)"
        )
    if kind == "folder":
        raise FormatProblem("is a folder without files; name a cube, or run a batch")
    return {}


def _scenes_among(source: Source, folder: Url, files: Mapping[str, Url]) -> NotOneScene:
    """Return the scenes in a listing. Each asks for its versions when its turn comes."""
    groups, passed_over = names.group(files)
    scenes = []
    for main, own in groups.items():
        if main in files:
            scenes.append(Source.of(*map(folder.child, own), is_match=True, has_side_files=True))
        elif main:  # a store, or a folder of bands
            scenes.append(Source.of(folder.child(f"{main}/")))
        else:  # bands among other scenes, so the folder's own label is taken
            bands = {name: folder.child(name) for name in own}
            scenes.append(Source(files[own[0]].label, bands, ("",), has_side_files=True))
    return NotOneScene.of(source, scenes, {files[k].label: v for k, v in passed_over.items()})


def _matches(source: Source, pattern: Url) -> NotOneScene:
    """Return the scenes that have a file which matches a glob."""
    from fsspec.utils import glob_translate

    base, query = split_query(pattern.address)
    root = base[: base.index("*")].rpartition("/")[0] + "/"
    rest, folder = base.removeprefix(root), Url(root + query, pattern.login, pattern.system)
    files = folder.listing(deep="/" in rest or "**" in rest or not rest.endswith(_FILE_SUFFIXES))
    # A match that is a folder brings all that is in it.
    matcher = re.compile(f"{glob_translate(rest)}|{glob_translate(rest + '/**')}")
    chosen = {name for name in files if matcher.match(name)}
    for own in names.group(files).scenes.values():
        if not chosen.isdisjoint(own):
            chosen.update(own)
    return _scenes_among(source, folder, {name: files[name] for name in sorted(chosen)})


def _with_side_files(source: Source) -> Source:
    """Add the files that the readers will look for, asking for each by its name."""
    files, named = dict(source.files), source.first
    named.status  # noqa: B018  (its own failure comes before that of any other file)
    image = named
    if candidates := names.image_names(named.name):
        found = (_beside(named, name) for name in candidates)
        images = [each for each in files.values() if each.name in candidates]
        image = next(filter(None, images or found), None) or _listed_image(named) or named
        files[image.name] = image
    wanted = [name for name in names.side_names(image.name) if name not in files]
    wanted += [name[:-3] + "HDR" for name in wanted if name.endswith(".hdr")]
    with ThreadPoolExecutor(N_REQUESTS) as pool:
        for side in filter(None, pool.map(lambda name: _beside(image, name), wanted)):
            if side.name.lower() not in map(str.lower, files):  # a server may ignore the case
                files[side.name] = side
    return replace(source, files=files)


def _beside(file: File, name: str) -> File | None:
    """Return the file of that name in the same folder, if there is one that we may read."""
    if isinstance(file, LocalFile):
        path = file.path.with_name(name)
        return LocalFile(path) if path.is_file() else None
    # Under a query that names the file, every name might give that same file.
    if not isinstance(file, Url) or ("#" in file.label and not Path(file.name).suffix):
        return None
    signed = file.child(name, beside=True)
    # A signature may hold for the whole folder, or for one file alone.
    for url in [signed, signed.unsigned()] if "?" in signed.address else [signed]:
        with suppress(Refused):
            if url.status.kind in ("file", "json"):  # some servers say "not found" with a page
                return url
    return None


def _listed_image(header: File) -> File | None:
    """Return a header's binary of an unusual suffix, if the folder can be listed."""
    if not isinstance(header, Url):
        return None
    with suppress(CubeFormatError):
        files = header.child("", beside=True).listing(deep=False)
        for main, own in names.group(files).scenes.items():
            if header.name in own[1:] and main in files:
                return files[main]
    return None


def _ask_all(files: Iterable[File]) -> None:
    with ThreadPoolExecutor(N_REQUESTS) as pool:
        list(pool.map(lambda file: file.status, files))


def _read_document(file: Url) -> stac.Document:
    content = file.document()
    if (parsed := stac.parse(content)) is None:
        other = "is not a STAC item or a collection of them; name one, or the cube itself"
        raise FormatProblem(LOGIN_PAGE if is_web_page(content) else other)
    return stac.Document(parsed, file.address)


def _from_stac(source: Source, document: stac.Document, variable: str | None) -> Source:
    """Return an item's assets as a source, or raise `NotOneScene` for a collection."""
    login = source.first.login if source.files and isinstance(source.first, Url) else source.login
    try:
        if not document.is_item:
            raise _linked_scenes(source, document, login)
        keys = document.cube_assets(variable)
        assets = {key: _file_at(document, it["href"], login) for key, it in document.assets.items()}
        bands = [band for key in keys for band in document.bands(key)]
    except (TypeError, AttributeError, LookupError):
        raise FormatProblem("is not a valid STAC document; check it with a validator") from None
    cubes = [assets[key] for key in keys]
    if len(cubes) > 1:  # their names may all be the same
        files = {f"{number}/{file.name}": file for number, file in enumerate(cubes)}
        found = Source(cubes[0].label, files, tuple(files))
    elif isinstance(cubes[0], LocalFile) and is_zarr(store := cubes[0].path):
        paths = (path for path in store.rglob("*") if path.is_file())
        files = {path.relative_to(store).as_posix(): LocalFile(path) for path in paths}
        found = Source(cubes[0].label, files, ("",))
    else:
        found = _with_all_files(_with_side_assets(cubes[0], assets.values()), None, search=False)
    return replace(found, bands=bands, asset=variable if keys == [variable] else None)


def _with_side_assets(cube: File, assets: Iterable[File]) -> Source:
    """Return a cube with the assets that are its side files, under the names that readers seek."""
    wanted = [name.lower() for name in names.side_names(cube.name)]
    sides = [file for file in assets if is_side_file(Path(file.name)) and file is not cube]
    files = {cube.name: cube} | {it.name: it for it in sides if it.name.lower() in wanted}
    headers = [file for file in sides if file.name.lower().endswith(".hdr")]
    is_flat = not cube.name.lower().endswith((*SELF_DESCRIBING_SUFFIXES, *archives.SUFFIXES))
    if is_flat and len(headers) == 1 and headers[0].name not in files:
        files[f"{cube.name}.hdr"] = headers[0]
    return Source(cube.label, files, (cube.name,))


def _linked_scenes(source: Source, document: stac.Document, login: Login) -> NotOneScene:
    """Return the items of a collection, and the catalogues and further pages that it links to."""
    scenes = [from_document(item, login) for item in document.items()]
    passed_over = {}
    for link in document.links("item", "child", "items", "next"):
        file = _file_at(document, link["href"], login)
        if link.get("method", "GET") != "GET":
            passed_over[file.label] = "further pages of a search by POST; save all its items"
        elif isinstance(file, LocalFile):
            content = stac.parse(file.path.read_bytes()) if file.path.is_file() else None
            linked = content and from_document(stac.Document(content, file.label), login)
            scenes.append(linked or Source.of(file))
        elif link["rel"] == "next":  # pages may differ only in a token, which a label leaves out
            label = f"{file.label.partition('#')[0]}#{cache.digest(link['href'])}"
            scenes.append(replace(Source.of(file), label=label))
        else:
            scenes.append(Source.of(file))
    return NotOneScene.of(source, scenes, passed_over)


def _file_at(document: stac.Document, href: str, login: Login) -> File:
    address = document.address(href)
    return Url(address, login) if is_url(address) else LocalFile(Path(address))
