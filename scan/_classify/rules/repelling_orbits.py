"""The last check on every verdict, whichever rule gave it: what repels is no attractor."""

import math

from gpu_kernels.records import Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.trends import Trends
from scan._classify.outcomes import Reason
from scan._classify.rules.verdict import Verdict
from scan._codegen.rules.vocabulary import all_of, any_of

_REPELLING = 1  # a log growth over a window, beyond what rounding and the steps can add


def unless_repelling(context: Context, verdict: Verdict, run: Run, trends: Trends) -> Verdict:
    """Withdraws a periodic orbit with a positive exponent, unless all states were zero from the start.

    Also withdraws any verdict in which a logged state has sunk too low for the plain ones that it comes from.
    """
    tolerances, active = context.tolerances, context.active
    if exposed := sorted(context.program.behind_plain):
        lost = any_of((verdict.low[exposed] < math.log(tolerances.tiny)) & ~trends.absent[exposed])
        verdict = verdict.withdrawn(lost, Reason.UNDERFLOW)
    allowed = _REPELLING + (tolerances.neutral + tolerances.drift) * context.length
    repels = (verdict.period > 0) & (verdict.exponent * context.span(run) > allowed)
    false = repels & ~all_of(trends.absent[:active])
    sunk = any_of(abs(verdict.low[:active]) < tolerances.tiny)
    return verdict.withdrawn(false & sunk, Reason.UNDERFLOW).withdrawn(false & ~sunk, Reason.ROUNDING)
