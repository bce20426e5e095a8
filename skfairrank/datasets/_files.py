"""Find the data sets' files on disk, check them, and download them where that is allowed.

Each address names a fixed commit, and each file has a checksum, so that results can be reproduced.
"""

import hashlib
import os
from http.client import HTTPException
from pathlib import Path

import pandas as pd
from sklearn.datasets import fetch_file, get_data_home

_GITHUB = "https://raw.githubusercontent.com/"
_FAIRRANK = _GITHUB + "DataResponsibly/FairRank/cc203679ffbe53ff38c5f535062af1333860ac58/datasets/"
_PAPER = (
    _GITHUB + "sruthigorantla/Underranking_and_group_fairness/"
    "f9e81eab527eddc90872e05d1c02bdea49c44b6d/data/GermanCredit/"
)

# Each file's folder on the web, and its SHA-256.
FILES = {
    "GermanCredit_age25.csv": (
        _FAIRRANK,
        "141fa4b391cdba7fc3bdf8bb364347c773c71df6c6526a9bc83bd9e54e03d45b",
    ),
    "ProPublica_race.csv": (
        _FAIRRANK,
        "322965aa42014f93dab544f028f118d37d66578cf7faa93c21c343ae1f8428a0",
    ),
    "ProPublica_sex.csv": (
        _FAIRRANK,
        "c5d9e68780679246c3e22aaf10c8007de072037a64597acb21967786b8a765bc",
    ),
    "german_credit_data.csv": (
        _PAPER,
        "42be3b82a2e5073bd5ca23bce1d1c31426b78f72d20cd892f3aacaa2ba30a075",
    ),
}


def read_files(
    names: list[str], data_home: str | os.PathLike[str] | None, download: bool
) -> list[pd.DataFrame]:
    """Read these `FILES` as tables. One that is absent or altered is downloaded if `download`."""
    home = data_home or os.environ.get("SKFAIRRANK_DATA") or Path(get_data_home(), "skfairrank")
    folder = Path(home).expanduser()
    needed = [name for name in names if not _is_intact(folder / name)]
    if needed and not download:
        raise _missing(needed, folder, "Pass download_if_missing=True, or download")
    for name in needed:
        source, sha256 = FILES[name]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            fetch_file(source + name, folder, name, sha256, n_retries=1)
        except (OSError, HTTPException) as error:
            needed = needed[needed.index(name) :]
            raise _missing(needed, folder, f"The download failed ({error!r}). Download") from error
    # "NA" is a kind of account in German Credit, not a missing value.
    return [pd.read_csv(folder / name, keep_default_na=False) for name in names]


def _is_intact(path: Path) -> bool:
    """Tell whether the file exists and has the expected checksum."""
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == FILES[path.name][1]


def _missing(names: list[str], folder: Path, advice: str) -> OSError:
    """Build the error that lists each file's address, and where to save it by hand.

    `advice` leads into that list, so it ends with the verb "download".
    """
    steps = "".join(f"\n  {FILES[name][0]}{name}\n    to {folder / name}" for name in names)
    if changed := [name for name in names if (folder / name).exists()]:
        problem = f"{', '.join(changed)} fails the SHA-256 check: it was edited or saved again."
        return OSError(f"{problem} {advice}:{steps}")
    return FileNotFoundError(f"The data is not on disk. {advice}:{steps}")
