"""Load German Credit and COMPAS, in the form in which the underranking paper uses them.

Each address names a fixed commit, and each file has a checksum, so that results can be reproduced.
"""

import hashlib
import os
from http.client import HTTPException
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import fetch_file, get_data_home
from sklearn.utils import Bunch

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

_GERMAN = """\
German Credit: 1,000 loan applicants.

age, sex, job, housing, saving_accounts, checking_account, credit_amount, duration, purpose
            The application. An account of "none" means that there is no such account.
age_group   "under 25", "25 to 34" or "35 and over".
young       Whether the applicant is under 25.
risk        The label: "good" or "bad".
score       A credit score, higher is better. Leave it out of a model's features.

The data is Hans Hofmann's, from the UCI Machine Learning Repository. The score is from Ke Yang and
Julia Stoyanovich's processed files.
"""

_COMPAS = """\
COMPAS: 6,889 defendants, with the risk scores that the COMPAS tool gave them.

priors_count, violence_rawscore, recidivism_rawscore
            Each scaled from 0 to 1. The scores are the tool's predictions: the files hold no
            record of who reoffended.
race        "African American" or "other".
sex         "female" or "male".
score       1 - recidivism_rawscore, so higher is better. It takes only 428 values.

The data is ProPublica's. The processed files are Ke Yang and Julia Stoyanovich's.
"""


def fetch_german_credit(
    *, data_home: str | os.PathLike[str] | None = None, download_if_missing: bool = True
) -> Bunch:
    """Load German Credit: 1,000 loan applicants with features, a label and a credit score.

    Parameters
    ----------
    data_home : str or path-like, default=None
        The folder in which the files are kept. None means the environment variable
        ``SKFAIRRANK_DATA`` if it is set, and otherwise ``skfairrank`` in scikit-learn's data home.
    download_if_missing : bool, default=True
        Whether to download a file that is absent or fails its SHA-256 check. If False, or if the
        download fails, an OSError says which file to put where.

    Returns
    -------
    Bunch
        ``frame`` has the features, the groups ``young``, ``age_group`` and ``sex``, the label
        ``risk``, and ``score``. ``DESCR`` describes them and names the sources.

    See Also
    --------
    fetch_compas : The paper's other data set.
    make_biased_ranking : Generated lists, which need no download.

    Notes
    -----
    The data is Hans Hofmann's, from the UCI Machine Learning Repository. The score is from Ke Yang
    and Julia Stoyanovich's processed files.

    References
    ----------
    Gorantla, Deshpande and Louis, "On the Problem of Underranking in Group-Fair Ranking",
    arXiv:2010.06986.

    Examples
    --------
    >>> from skfairrank.datasets import fetch_german_credit
    >>> frame = fetch_german_credit().frame
    >>> len(frame), int(frame["young"].sum())
    (1000, 149)
    """
    names = ["german_credit_data.csv", "GermanCredit_age25.csv"]
    people, scored = _read_files(names, data_home, download_if_missing)
    # The two files list the same people in the same order. The first column is the row number.
    frame = people.iloc[:, 1:].rename(columns=lambda name: name.lower().replace(" ", "_"))
    for account in ("saving_accounts", "checking_account"):
        frame[account] = frame[account].replace("NA", "none")
    ages = ["under 25", "25 to 34", "35 and over"]
    frame["age_group"] = np.array(ages)[np.digitize(frame["age"], [25, 35])]
    frame["young"] = frame["age"] < 25
    frame["risk"] = frame.pop("risk")  # moved after the features and the groups
    frame["score"] = scored["score"]
    return Bunch(frame=frame, DESCR=_GERMAN)


def fetch_compas(
    *, data_home: str | os.PathLike[str] | None = None, download_if_missing: bool = True
) -> Bunch:
    """Load COMPAS: 6,889 defendants with their risk scores, race and sex.

    Parameters
    ----------
    data_home, download_if_missing
        As in :func:`fetch_german_credit`.

    Returns
    -------
    Bunch
        ``frame`` has ``priors_count``, ``violence_rawscore``, ``recidivism_rawscore``, the groups
        ``race`` and ``sex``, and ``score``. ``DESCR`` describes them and names the sources.

    See Also
    --------
    fetch_german_credit : The paper's other data set, which has a label to train on.
    make_biased_ranking : Generated lists, which need no download.

    Notes
    -----
    The data is ProPublica's, and the processed files are Ke Yang and Julia Stoyanovich's. The
    scores are the COMPAS tool's predictions: the files hold no record of who reoffended.

    References
    ----------
    Gorantla, Deshpande and Louis, "On the Problem of Underranking in Group-Fair Ranking",
    arXiv:2010.06986.

    Examples
    --------
    >>> from skfairrank.datasets import fetch_compas
    >>> fetch_compas().frame["race"].value_counts().to_dict()
    {'African American': 3528, 'other': 3361}
    """
    names = ["ProPublica_race.csv", "ProPublica_sex.csv"]
    by_race, by_sex = _read_files(names, data_home, download_if_missing)
    frame: pd.DataFrame = by_race.rename(columns=str.lower)
    frame["race"] = np.where(by_race["race"] == 1, "African American", "other")
    frame["sex"] = np.where(by_sex["sex"] == 1, "female", "male")
    frame["score"] = 1 - frame["recidivism_rawscore"]
    return Bunch(frame=frame, DESCR=_COMPAS)


def _read_files(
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
