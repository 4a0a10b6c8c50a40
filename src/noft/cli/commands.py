"""The commands and their help. Each imports its work when it runs, and says if it converged."""

from cyclopts import App, Parameter

from noft import __version__
from noft.cli.arguments import Common

app = App(
    name="noft",
    help="Natural orbital functional theory (PNOF5, PNOF7, GNOF) on PySCF.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)

DEFAULTS = Common()


@app.command(sort_key=1)
def energy(file: str, /, *, common: Common = DEFAULTS) -> bool:
    """Find the lowest energy, with its natural orbitals and occupations.

    Args:
        file: The geometry, as an XYZ file in angstrom.
    """
    from noft.cli.job import Job

    with Job(file, common) as job:
        return job.finish(job.solve())
