"""A folder of results: each stage's files, and one summary.json that lists them."""

import copy
import json
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from gridflex._version import __version__
from gridflex.errors import Finding, input_error, listing
from gridflex.tables import csv_bytes, read_result_csv, recover_files, write_files

RESULT_FORMAT = 1
SUMMARY = "summary.json"
_TEXT_COLUMNS = ("scenario", "offer", "element", "direction", "quantity", "field", "plan", "status")
# Saving a stage removes the results that rest on its earlier version.
_DEPENDENTS = {"procurement": ("validation",)}
_RERUN = "Run the command that wrote it again."


@dataclass(frozen=True)
class StageOutput:
    """`files` holds tables or ready bytes by file name."""

    name: str
    summary: Mapping[str, Any]
    files: Mapping[str, pd.DataFrame | bytes]
    digests: Mapping[str, str]

    def table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(self.files[name], copy=True)


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What every stage returns: immutable, with copies of its tables on request."""

    _output: StageOutput

    @property
    def summary(self) -> dict[str, Any]:
        """This stage's object in summary.json."""
        return copy.deepcopy(dict(self._output.summary))

    def save(self, directory: str | os.PathLike[str]) -> None:
        save_stages(directory, [self._saved_form()])

    def _saved_form(self) -> StageOutput:
        return self._output


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from several. Empty ones have no say in the columns' types."""
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def notice_texts(notices: Sequence[Finding]) -> list[str]:
    return [str(notice) for notice in notices]


def require_folder(folder: Path) -> None:
    """Fail before the work is done where its results could not be saved."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise input_error(str(folder), f"{existing} is not a writable folder.", "Choose another output folder.")


def save_stages(directory: str | os.PathLike[str], stages: Sequence[StageOutput]) -> None:
    """Write all stages or none. Other stages' results stay; a file that gridflex did not write is never replaced."""
    folder = Path(directory)
    recover_files(folder)
    summary = read_summary(folder) if (folder / SUMMARY).exists() else {"files": {}}
    ours = {name for names in summary["files"].values() for name in names}
    files = {
        name: content if isinstance(content, bytes) else csv_bytes(content)
        for stage in stages
        for name, content in stage.files.items()
    }
    if foreign := [name for name in files if name not in ours and (folder / name).exists()]:
        raise input_error(
            str(folder),
            f"It holds {listing(foreign)}, which gridflex did not write.",
            "Choose another output folder.",
        )
    summary |= {"format": RESULT_FORMAT, "versions": _versions(), "inputs": dict(stages[-1].digests)}
    stale = []
    for stage in stages:
        for name in (stage.name, *_DEPENDENTS.get(stage.name, ())):
            summary.pop(name, None)
            stale += summary["files"].pop(name, [])
        summary[stage.name] = {**stage.summary, "inputs": dict(stage.digests)}
        summary["files"][stage.name] = list(stage.files)
    files[SUMMARY] = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
    # The list of old files is read from disk, so it must not be able to point outside the folder.
    write_files(folder, files, [name for name in stale if _is_result_name(name)])


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    recover_files(folder)
    try:
        summary = json.loads(path.read_bytes())
        version = summary["format"]
        is_newer = version > RESULT_FORMAT
        if not is_newer and not all(isinstance(name, str) for names in summary["files"].values() for name in names):
            raise TypeError
    except OSError:
        raise input_error(str(folder), f"There are no results here: {SUMMARY} is missing.", _RERUN) from None
    except (ValueError, LookupError, TypeError, AttributeError):
        message = "This is damaged, or gridflex did not write it."
        raise input_error(str(path), message, "Remove the earlier results, or choose another folder.") from None
    if is_newer:
        raise input_error(str(path), f"Format {version} is newer than this gridflex.", "Upgrade gridflex.")
    return dict(summary)


def read_stage_table(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    frame = read_result_csv(path, _TEXT_COLUMNS, ("time", "first_time", "last_time"))
    if missing := [column for column in columns if column not in frame]:
        raise input_error(str(path), f"The result file lacks the columns {listing(missing)}.", _RERUN)
    return frame


def _is_result_name(name: str) -> bool:
    parts = name.split("/")
    return len(parts) <= 2 and all(part and part[0] != "." and not set(part) & set("\\:\0") for part in parts)


def _versions() -> dict[str, str]:
    packages = ("pandapower", "pyomo", "casadi", "highspy", "numpy", "scipy", "pandas")
    return {"gridflex": __version__, "python": platform.python_version()} | {p: metadata.version(p) for p in packages}
