"""`SuddenFailures`: the public class of a model whose units may also fail before they reach the threshold."""

from dataclasses import replace

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.form import Binder, Value, all_symbols
from symdeg.models.hazard import HAZARDS, Hazard
from symdeg.models.process import Process
from symdeg.symbolic.parsing import expression
from symdeg.symbols import x


class SuddenFailures(Process):
    """A process whose units may also fail suddenly, at a hazard that depends on their degradation.

    Its lifetime and remaining useful life end at the threshold or at a sudden failure, whichever comes first.
    `simulate` gives the readings as if no unit failed.

    Parameters
    ----------
    process : Process
        A Wiener process or a Lévy process that only rises, with one random parameter at most, or a mixture of them.
    hazard : str or SymPy expression, default "linear"
        The rate of sudden failures per unit of time, as a function of the degradation x since the start: "constant"
        (hazard_rate), "proportional" (hazard_slope*x), "linear" (their sum), "exponential"
        (hazard_rate*exp(hazard_growth*x)), or an expression in x.
    **values : float, optional
        Numbers for the hazard's parameters. Those that are left out are estimated from a table of failures.

    Examples
    --------
    >>> import symdeg as sd
    >>> model = sd.SuddenFailures(sd.GammaProcess(2, 2), "proportional", hazard_slope=0.01)
    >>> round(float(model.lifetime(10).ppf(0.1)), 2)
    4.56
    """

    def __init__(self, process: Process, hazard: str | sp.Expr = "linear", **values: Value) -> None:
        if not isinstance(process, Process) or process.form.hazard is not None:
            raise ModelError(f"A hazard needs a process that has none yet, not {process!r:.80}.")
        if process.form.acceleration is not None:
            raise ModelError("Put the stress link around the rest, as in Accelerated(SuddenFailures(process), ...).")
        if isinstance(hazard, str) and hazard.isidentifier() and hazard not in HAZARDS:
            raise ModelError(f"There is no hazard {hazard!r:.60}. Use {', '.join(HAZARDS)}, or an expression in x.")
        named = isinstance(hazard, str) and hazard in HAZARDS
        rate, binder = HAZARDS[hazard] if named else expression(hazard, "The hazard", [x]), Binder()
        model, symbols = binder.adopt(process), {symbol.name: symbol for symbol in all_symbols(Hazard(rate))}
        if unknown := values.keys() - symbols.keys():
            raise ModelError(f"The hazard has no parameter {min(unknown)!r}. It has {', '.join(symbols) or 'none'}.")
        if shared := symbols.keys() & {symbol.name for symbol in all_symbols(model)}:
            raise ModelError(f"The process has a parameter named {min(shared)} already. Rename it in the hazard.")
        slots = {symbol: binder.slot(symbol, values.get(name)) for name, symbol in symbols.items()}
        binder.refuse_effects("a hazard")
        self._state(replace(model, hazard=Hazard(rate.xreplace(slots))), binder)
