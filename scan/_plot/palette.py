"""Colours that stay apart under protanopia, deuteranopia and tritanopia.

Hue gives the family (neutral: extinction; cool: cycles; warm: the rest), and lightness the member.
"""

from scan._classify.outcomes import HETEROCLINIC, Regime

# One for each of the periods 1 to 8.
PERIODS = ("#addef9", "#549afc", "#52c58c", "#1e70c2", "#ca9eec", "#0b566e", "#854ae5", "#1a2480")
# For longer periods, which have no fixed colours. A regime map uses only the first few.
LONG_PERIODS = (
    "#9030a0", "#88b058", "#40f878", "#1010d8", "#609070", "#001040", "#b0f860", "#805890",
    "#204030", "#e860f8", "#487020", "#4800a0", "#a0f8d0", "#209830", "#501060", "#70e888",
)  # fmt: skip
OTHER_PERIODS = "#581f44"
EXTINCTIONS = ("#cfcfcf", "#9a9a9a", "#666666", "#8c7a4b", "#4d3b1e")
CLEAR = "#ffffff00"  # lets the hatching behind pending points show
NOT_APPLICABLE = "#cfcfcf"
INK = "#222222"

REGIMES: dict[int, str] = {
    Regime.EXTINCTION: EXTINCTIONS[1],
    Regime.EQUILIBRIUM: "#f5ebb8",
    Regime.CYCLE: PERIODS[3],
    Regime.QUASIPERIODIC: "#eba63f",
    Regime.CHAOS: "#b5371b",
    HETEROCLINIC: "#cd69b4",
    Regime.DIVERGENT: "#000000",
    Regime.UNRESOLVED: "#ffd800",
    Regime.INVALID: "#ffffff",
    Regime.PENDING: CLEAR,
}

# For labels without a meaning of their own: attractors, reasons, sets of populations.
SERIES = ("#1e70c2", "#eba63f", "#52c58c", "#b5371b", "#addef9", "#1a2480", "#ca9eec", "#8c7a4b", "#0b566e")

REASONS = (*SERIES[:7], REGIMES[HETEROCLINIC], *SERIES[7:])

# For 1, 2, ... coexisting attractors.
COUNTS = ("#f5ebb8", "#52c58c", "#1e70c2", "#1a2480", "#581f44")
