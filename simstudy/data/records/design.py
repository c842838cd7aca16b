"""What an estimator may know of how its data came about."""

from collections.abc import Sequence
from typing import Any, Self


class Design:
    """The model and the plan behind drawn data. It holds no value of any parameter.

    All data sets of a scenario share one design, and nobody changes it. It is no dataclass, because
    the engine would search one for arrays to slice.

    Attributes
    ----------
    model
        The `Model` that drew the data.
    plan
        How the data were observed, in the form that their generator draws from. With samples, it
        maps each label to its plan.
    estimands
        The generator's setting of that name.
    """

    __slots__ = ("estimands", "model", "plan")

    def __init__(self, model: Any, plan: Any, estimands: Any = ()) -> None:
        self.model, self.plan, self.estimands = model, plan, estimands

    def of_samples(self, labels: Sequence[str]) -> "Design":
        """Return the design of some of the samples; of one, as that of data without samples."""
        if len(labels) == 1:
            return Design(self.model.of_sample(labels[0]), self.plan[labels[0]])
        return Design(self.model, {label: self.plan[label] for label in labels})

    def __deepcopy__(self, memo: object) -> Self:
        return self
