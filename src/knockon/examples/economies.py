"""The lattice economies of Giesecke and Weber's papers on the voter model."""

from __future__ import annotations

from knockon.examples.entry import Example

_CREDIT = (
    "The case follows Giesecke and Weber (2002, 2004). They use the variance of the limit, which "
    "`--method limit` gives; the default, `finite`, is exact for this number of firms. Three "
    "dimensions, where the name gives none, and equal weights on five atoms are chosen here."
)
_SURE = "stressed = 0.5\nloss = [0, 1]  # of a sound and of a stressed firm\n"
_GAP = "stressed = 0.5\nloss_gap = 0.5  # a stressed firm loses this much more than a sound one\n"
_PROBIT = """stressed = 0.5

# PD = Φ(−weights·K + stress_shift × x + intercept), with x = 1 for a stressed firm
[link]
function = "probit"
weights = [1]
stress_shift = 2
intercept = -3

[macro]
"""


def _economy(name: str, description: str, settings: str, dimension: int = 3) -> Example:
    text = f"firms = 10000\ndimension = {dimension}\n{settings}"
    return Example(
        f"economy-{name}",
        description,
        lambda: {"economy.toml": text},
        about=_CREDIT,
        commands=("knockon economy {dir}", "knockon economy {dir} --method limit"),
    )


EXAMPLES = (
    *(
        _economy(
            f"{d}d", f"Lattice economy: half the firms stressed, {2 * d} partners each.", _SURE, d
        )
        for d in (3, 4, 5)
    ),
    _economy(
        "two-states",
        "Lattice economy: the stressed share is 30% or 70%.",
        'loss = [0, 1]\n\n[stressed]\nlaw = "atoms"\nvalues = [0.3, 0.7]\nweights = [0.4, 0.6]\n',
    ),
    _economy(
        "mean-sure",
        "Lattice economy: the mean loss is known, so contagion is the whole risk.",
        _GAP + "mean_loss = 0.5\n",
    ),
    _economy(
        "mean-atoms",
        "Lattice economy: the mean loss has five equally likely values.",
        _GAP + '\n[mean_loss]\nlaw = "atoms"\nvalues = [0.3, 0.4, 0.5, 0.6, 0.7]\n'
        "weights = [0.2, 0.2, 0.2, 0.2, 0.2]\n",
    ),
    _economy(
        "mean-uniform",
        "Lattice economy: the mean loss is uniform from 0.3 to 0.7.",
        _GAP + '\n[mean_loss]\nlaw = "uniform"\nlow = 0.3\nhigh = 0.7\n',
    ),
    _economy(
        "probit-sure",
        "Lattice economy: probit PDs with a known macro factor.",
        _PROBIT + 'law = "point"\nvalue = [0]\n',
    ),
    _economy(
        "probit-normal",
        "Lattice economy: probit PDs, where a normal macro factor drowns contagion.",
        _PROBIT + 'law = "normal"\nmean = [0]\ncovariance = [[1]]\n',
    ),
    _economy(
        "probit-slump",
        "Lattice economy: probit PDs in a deep and nearly certain slump.",
        _PROBIT + 'law = "normal"\nmean = [-4]\ncovariance = [[0.05]]\n',
    ),
)
