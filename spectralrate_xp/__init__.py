from spectralrate_xp.judging.estimate import estimate
from spectralrate_xp.estimators.spectral import fit
from spectralrate_xp.errors import *
