"""The default kernel. If it mixes badly it is tuned again with more effort, and then NUTS takes over."""

from collections.abc import Sequence

from jaxheat._kernels import bouncing, traces
from jaxheat._kernels.form import Form
from jaxheat._kernels.importance.chains import AdaptiveChains
from jaxheat._kernels.importance.guided import Guided
from jaxheat._kernels.importance.independence import start_adaptation
from jaxheat._kernels.importance.proposal import StudentT, first_proposal
from jaxheat._kernels.importance.screened import Screened
from jaxheat._kernels.kernel import Chains, Kernel, Start
from jaxheat._kernels.nuts import Nuts
from jaxheat._kernels.problem import Problem

_MANY_WALLS = 32  # from here on independent proposals fail, so the first attempt is to bounce
_FEW_UNKNOWNS = 14
_FEW_SITES = 3  # a user's prior of up to so many needs no surrogate


class Importance(Kernel):
    name = "auto"
    steps_per_ess, first_draws, unit_draws, poor_mixing = 400, 1024, 4096, 0.01
    form = Form(integrated=True, masked=True)  # most posteriors are nearly Gaussian in plain coordinates
    effort = 1

    def attempts(self, problem: Problem) -> Sequence[Kernel]:
        if problem.cheap_prior and _FEW_SITES < traces.layout(problem.cheap_prior).size < problem.searched.layout.size:
            return Guided(), self, Nuts()
        if problem.has_stand_in:
            return Screened(), self, _Thorough(), Nuts()
        return bouncing.Bouncing() if problem.wall_count >= _MANY_WALLS else self, _Thorough(), Nuts()

    def start(self, problem: Problem, start: Start) -> Chains:
        target = problem.target(self.form)
        rng, shares = start.rng.spawn(1)[0], zip(problem.mode_shares, problem.modes, strict=True)
        parts = [StudentT(share, *problem.laplace(target, mode, rng)) for share, mode in shares]
        # A shear can fight the bends of a strongly curved ridge. Few unknowns can do without it, given more effort.
        sheared = target.layout == problem.searched.layout and (self.effort == 1 or target.layout.size > _FEW_UNKNOWNS)
        proposal = first_proposal(parts)._replace(shear=problem.shear if sheared else None)
        return AdaptiveChains(target, start_adaptation(proposal), start, self.effort)

    def most_growth(self, efficiency: float) -> float:
        """Chains that mix well can be trusted to a long extrapolation."""
        return 32 if efficiency > 0.1 else 3


class _Thorough(Importance):
    """Through the bijection, which suits a posterior that hugs the edge of its support."""

    form = Form(integrated=True)
    effort = 3
