"""The tables of Hoque et al., CoRL 2021, in which a person supervised.

The columns are those of the tables in `tables`. The paper's totals of human actions include the
demonstrations; here they are taken off.
"""

from collections.abc import Mapping, Sequence

ALONE, INTERVENTIONS, SUPERVISOR_ACTIONS = 0, 2, 3  # These are columns of the tables of outcomes.

PEG_OUTCOMES = {
    "bc": ("24/100", "–", "–", "0", "–", "–"),
    "safe": ("24/100", "17/20", "334", "1,540", "8,460", "48/73"),
    "lazy": ("48/100", "11/20", "82", "996", "9,004", "37/67"),
    "hg": ("57/100", "20/20", "124", "1,705", "8,295", "83/83"),
    "thrifty_no_novelty": ("49/100", "12/20", "60", "2,555", "7,445", "62/80"),
    "thrifty_no_risk": ("49/100", "18/20", "87", "936", "9,064", "72/81"),
    "thrifty": ("73/100", "20/20", "84", "4,153", "5,847", "76/86"),
}

PEG_PER_SUCCESS = {
    "bc": "– | – | 108.0 ± 15.9 | – | – | –",
    "safe": "3.89 ± 1.44 | 19.8 ± 9.9 | 88.8 ± 19.4 | 4.00 ± 1.37 | 19.5 ± 5.3 | 77.5 ± 11.7",
    "lazy": "1.46 ± 1.15 | 13.2 ± 12.4 | 102.1 ± 18.2 | 1.73 ± 1.29 | 12.6 ± 14.4 | 91.7 ± 24.0",
    "hg": "1.49 ± 0.88 | 20.3 ± 15.6 | 97.1 ± 17.5 | 1.15 ± 0.73 | 17.1 ± 11.6 | 103.6 ± 14.0",
    "thrifty_no_novelty": (
        "0.79 ± 0.81 | 35.1 ± 23.1 | 70.0 ± 35.8 | 0.33 ± 0.62 | 2.5 ± 5.0 | 114.0 ± 26.0"
    ),
    "thrifty_no_risk": (
        "0.99 ± 0.96 | 7.8 ± 12.0 | 104.2 ± 19.2 | 1.39 ± 0.95 | 9.8 ± 12.0 | 109.1 ± 22.9"
    ),
    "thrifty": "0.88 ± 1.01 | 43.6 ± 24.5 | 60.0 ± 32.8 | 1.35 ± 0.66 | 21.3 ± 15.0 | 84.8 ± 21.8",
}

PEG_AIDED_TOTALS = {
    "safe": ("81", "396", "1,781"),
    "lazy": ("30", "290", "2,422"),
    "hg": ("23", "342", "2,071"),
    "thrifty_no_novelty": ("12", "157", "2,649"),
    "thrifty_no_risk": ("30", "237", "2,255"),
    "thrifty": ("27", "426", "1,696"),
}

STACKING_OUTCOMES = {
    "bc": ("5/100", "–", "–", "0", "–", "–"),
    "hg": ("56/100", "–", "201", "2,858", "7,142", "124/125"),
    "thrifty": ("52/100", "–", "153", "4,196", "5,804", "111/120"),
}

STACKING_PER_SUCCESS = {
    "bc": "– | – | 68.0 ± 11.4 | – | – | –",
    "hg": "1.62 ± 0.91 | 22.5 ± 16.5 | 54.6 ± 14.2 | – | – | –",
    "thrifty": "1.33 ± 0.76 | 35.4 ± 15.8 | 37.2 ± 27.5 | – | – | –",
}

# On a real dVRK. The human actions are the paper's totals, less its 1,381 of demonstrations.
CABLE_OUTCOMES = {
    "bc": ("0/15", "–", "–", "0", "–", "–"),
    "hg": ("10/15", "15/15", "31", "301", "1,199", "20/20"),
    "thrifty": ("12/15", "15/15", "27", "347", "1,153", "19/21"),
}

CABLE_PER_SUCCESS = {
    "bc": "– | – | – | – | – | –",
    "hg": "1.55 ± 1.16 | 13.9 ± 10.9 | 55.5 ± 10.9 | 0.40 ± 0.49 | 2.7 ± 3.5 | 73.9 ± 7.9",
    "thrifty": "1.42 ± 1.14 | 15.2 ± 12.4 | 45.5 ± 18.3 | 0.40 ± 0.71 | 1.5 ± 3.1 | 61.3 ± 6.5",
}


def counts(outcomes: Mapping[str, Sequence[str]], column: int) -> dict[str, int]:
    """Return each algorithm's count in one column of a table, such as 73 for "73/100"."""
    cells = {name: row[column].partition("/")[0].replace(",", "") for name, row in outcomes.items()}
    return {name: int(cell) for name, cell in cells.items() if cell.isdigit()}
