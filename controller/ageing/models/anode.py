"""The graphite anode's potential, which drives calendar fade in NREL's laws."""

import numpy as np

from controller.ageing.models.model import Numbers
from controller.kernel import kernel

# Below this the potential shoots up and the laws fall to nothing. No cell was stored there to show it.
LOWEST_SOC_PCT = 5.0


@kernel
def anode_potential_v(soc_pct: Numbers) -> Numbers:
    """Against lithium, by Safari and Delacourt (2011)."""
    filled = 8.5e-3 + np.maximum(soc_pct, LOWEST_SOC_PCT) / 100 * (0.78 - 8.5e-3)
    return (
        0.6379
        + 0.5416 * np.exp(-305.5309 * filled)
        - 0.044 * np.tanh((filled - 0.1958) / 0.1088)
        - 0.1978 * np.tanh((filled - 1.0571) / 0.0854)
        - 0.6875 * np.tanh((filled + 0.0117) / 0.0529)
        - 0.0175 * np.tanh((filled - 0.5692) / 0.0875)
    )
