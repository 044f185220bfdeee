"""Which model serves which outcome."""

from collections.abc import Sequence
from typing import Any

from sigacy import _limits
from sigacy._inference.adjustment import Adjustment
from sigacy._simulation.measured import BinaryModel, ContinuousModel
from sigacy._simulation.model import Model
from sigacy._simulation.survival import SurvivalModel
from sigacy._spec.analyses import Analyses
from sigacy._spec.outcomes import Binary, Continuous, Outcome, TimeToEvent
from sigacy._spec.strata import Strata

MODELS: dict[type[Outcome], Any] = {Continuous: ContinuousModel, Binary: BinaryModel, TimeToEvent: SurvivalModel}


def outcome_model(outcome: Outcome, strata: Strata, effects: Sequence[float] | None = None) -> Model:
    """The model at these effects; by default at no effect."""
    model_class = next(model for kind, model in MODELS.items() if isinstance(outcome, kind))
    effects = [model_class.no_effect] if effects is None else effects
    if len(effects) * strata.count > _limits.MODEL_ENTRIES:
        raise ValueError(
            f"effect may hold at most {_limits.MODEL_ENTRIES // strata.count:,} values with {strata.count:,} joint "
            f"strata; got {len(effects):,}"
        )
    model: Model = model_class(outcome, strata, effects)
    return model


def adjustments(analyses: Analyses, strata: Strata, model: Model) -> list[Adjustment]:
    for name in set(model.covariates) & set(strata.factors):
        raise ValueError(f"a factor cannot be named {name!r} when the outcome has a covariate of that name")
    for name, terms in analyses.items():
        if "baseline" in terms and "baseline" not in [*model.covariates, *strata.factors]:
            raise ValueError(
                f"analysis[{name!r}] adjusts for 'baseline', which needs a Continuous outcome with a "
                "baseline_correlation other than 0"
            )
    covariates = {name: [k] for k, name in enumerate(model.covariates)}
    return [Adjustment.of(name, terms, strata, covariates) for name, terms in analyses.items()]
