"""Domain adaptation for motor-imagery EEG, in JAX."""

from pathlib import Path

from jeeg.errors import JeegError, JeegWarning
from jeeg.trials import Trials

__version__ = "0.1.0"
__all__ = ["JeegError", "JeegWarning", "Trials"]

# In a checkout, `jeeg.configs`, `jeeg.datasets` and `jeeg.train` lie beside this package, not inside it.
_checkout = Path(__file__).resolve().parent.parent
if (_checkout / "pyproject.toml").is_file() and (_checkout / "train" / "main.py").is_file():
    __path__.append(str(_checkout))
