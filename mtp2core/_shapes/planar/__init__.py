"""MTP2 and plain log-concave estimates in the plane."""

from contextlib import suppress

from ..._errors import NoEstimateError
from ..._sample import Sample
from ..._task import Estimate, Task
from . import skirt
from .plan import carry_out
from .search import Search
from .survey import Survey


def estimate(sample: Sample, task: Task, supermodular: bool) -> Estimate:
    """The MTP2 estimate if `supermodular`, and else the log-concave one."""
    everything = survey = Survey.of(sample, task, supermodular)
    core, dropped = skirt.without_light_rows(sample)
    if core is not None:
        with suppress(NoEstimateError):  # then the light rows give the support its area
            survey = Survey.of(core, task, supermodular)
    search = Search(survey, task)
    settled, advice = carry_out(search)
    tent, ceiling = search.best.tent(survey.frame), search.ceiling + survey.frame.log_jacobian
    if survey is not everything:
        # The dropped rows sit no higher than the top, which is within 2 of the log-likelihood.
        ceiling += 2 * dropped / (1 - dropped)
        tent = skirt.extended(search.best, survey, everything, dropped).tent(everything.frame)
    return Estimate(tent, ceiling, settled, advice)
