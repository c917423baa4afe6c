"""A private on-disk cache whose entries carry their own checksum in their name.

Entries are written under a temporary name and renamed, so processes share the cache with no
locks, and a killed build leaves nothing that could be mistaken for an entry.
"""

from __future__ import annotations

import atexit
import hashlib
import os
from functools import cache
from pathlib import Path

from weakform.errors import WeakformError
from weakform.files import replacing


def digest(*parts: str | bytes) -> str:
    """A checksum of several pieces of text."""
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:32]


@cache
def _scratch() -> Path:
    """A folder for this process alone, for when the cache cannot be used."""
    import shutil
    import tempfile

    folder, owner = tempfile.mkdtemp(prefix="weakform-"), os.getpid()
    atexit.register(lambda: shutil.rmtree(folder, True) if os.getpid() == owner else None)
    return Path(folder)


def _folder() -> Path:
    root = os.environ.get("WEAKFORM_CACHE_DIR")
    if not root:
        import platformdirs

        root = platformdirs.user_cache_dir("weakform")
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(root, f"entries-{user}")
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.stat()
    except OSError:
        return _scratch()
    # Entries are code: whoever can write here can run anything as this user.
    private = user is None or (status.st_uid == user and not status.st_mode & 0o022)
    return folder if private else _scratch()


def fetch(key: str, suffix: str) -> Path | None:
    """The intact entry for `key`, if there is one."""
    for path in _folder().glob(f"{key}-*{suffix}"):
        try:
            if path.name == f"{key}-{digest(path.read_bytes())}{suffix}":
                return path
            path.unlink()
        except OSError:
            continue
    return None


def store(key: str, suffix: str, content: bytes) -> Path:
    """Add an entry, and return its path."""

    def write(folder: Path) -> Path:
        path = folder / f"{key}-{digest(content)}{suffix}"
        with replacing(path) as temporary:
            temporary.write_bytes(content)
            temporary.chmod(0o600)
        return path

    try:
        return write(_folder())
    except WeakformError:
        return write(_scratch())
