"""ZIP and tar files for tests, written by the standard library."""

import io
import tarfile
import zipfile


def packed(name, members):
    """Return an archive of the kind that `name` says, from a dict of names and bytes."""
    stream = io.BytesIO()
    if name.endswith(".zip"):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in members.items():
                archive.writestr(member, content)
    else:
        compression = name.rpartition(".tar")[2].lstrip(".")
        with tarfile.open(fileobj=stream, mode=f"w:{compression}") as archive:
            for member, content in members.items():
                info = tarfile.TarInfo(member)
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))
    return stream.getvalue()


def write_archive(path, members):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(packed(path.name, members))
    return path


def members_of(folder, prefix=""):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {prefix + path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
