from bayesmev._core.errors import FitWarning, InputError
from bayesmev.families.frozen import FrozenFamily, family
