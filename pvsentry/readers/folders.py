"""Finds the files under some paths, and knows those that are no tables by their names."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pvsentry.model.errors import InputError
from pvsentry.model.readings import natural_key
from pvsentry.readers.limits import MAX_FILES

_TABLES = re.compile(r"\.(csv|tsv|tab|xls[xmb]?|ods|parquet|pq)(\.gz)?$")
_NOT_TABLES = {
    r"^[.~]|\.(lock|tmp|part|partial|crdownload|swp|bak)$|~$|^(thumbs\.db|desktop\.ini)$": "a hidden or temporary file",
    r"^(licen[cs]e|copying|notice|readme|changelog)(\.txt)?$|\.(md|rst|pdf|docx?|html?|pptx?|eml)$": "a document",
    r"\.(toml|json|jsonl|ya?ml|ini|cfg|xml)$": "settings or results, not a table",
    r"\.(png|jpe?g|gif|svg|py|pyc|sh|exe|dll|npz|npy|onnx|db|sqlite)$": "not a table",
    r"\.(zip|7z|rar|tar|tgz|tar\.gz|bz2|xz|zst)$": "an archive; unpack it to have it read",
}


@dataclass(frozen=True)
class Found:
    path: Path
    is_named: bool
    """Given by itself, not found in a folder."""

    @property
    def claims_to_be_a_table(self) -> bool:
        return _TABLES.search(self.path.name.lower()) is not None

    @property
    def why_no_table(self) -> str | None:
        if self.is_named and self.claims_to_be_a_table:
            return None
        name = self.path.name.lower()
        return next((f"it is {kind}" for pattern, kind in _NOT_TABLES.items() if re.search(pattern, name)), None)


def find_files(paths: Sequence[Path]) -> list[Found]:
    """Each file once, in natural order. Folders are searched through, but for hidden ones."""
    found: dict[str, Found] = {}
    for path in map(Path, paths):
        try:
            if not path.exists():
                raise InputError(f"{path}: no such file or folder")
            if not path.is_dir() and not path.is_file():
                raise InputError(f"{path}: not a file or folder; save what it gives as a file first")
            for each in _walk(path, set()) if path.is_dir() else [path]:
                if each == path or os.path.realpath(each) not in found:
                    found[os.path.realpath(each)] = Found(each, is_named=each == path)
                if len(found) > MAX_FILES:
                    raise InputError(f"{path}: more than the limit of {MAX_FILES:,} files; name a smaller folder")
        except OSError as error:
            raise InputError(f"{error.filename or path}: {(error.strerror or 'cannot be read').lower()}") from None
    return sorted(found.values(), key=lambda each: natural_key(str(each.path)))


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            if not path.name.startswith((".", "__MACOSX", "__pycache__", "lost+found")):
                yield from _walk(path, visited)
        elif path.is_file() or not path.exists():
            yield path
