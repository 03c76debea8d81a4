"""Which releases of numba may have their internals used."""

import logging
import re

import numba

# As in setup.py.
OLDEST = (0, 60)
NEWEST = (0, 68)
_INSTALLED = tuple(int(number) for number in re.findall(r"\d+", numba.__version__)[:2])
NUMBA_IS_TESTED = OLDEST <= _INSTALLED <= NEWEST

if not NUMBA_IS_TESTED:
    logging.getLogger(__name__).warning(
        'numba %s is not tested, so plain kernels run, which are slower. For full speed: pip install "numba>=%s,<%s"',
        numba.__version__,
        f"{OLDEST[0]}.{OLDEST[1]}",
        f"{NEWEST[0]}.{NEWEST[1] + 1}",
    )
