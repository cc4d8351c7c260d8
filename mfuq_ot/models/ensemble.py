"""A fine model, its cheap approximations and their input distribution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, frozen
from .._inner_product import InnerProduct
from ..errors import InputError, InputTypeError, warn
from .distributions import check_draws, make_sampler
from .member import Member
from .model import Model, as_model
from .resolved import ResolvedEnsemble, checked_names


class Ensemble:
    """The models of one quantity, and the distribution of their inputs.

    Parameters
    ----------
    models : list
        The fine model first, then the cheap ones in any order. Each is a `Model`, or anything
        that `Model` takes.
    distribution
        An OpenTURNS, Chaospy or SciPy distribution, or a list of independent ones. The keys of a
        dict of them name the inputs.
    costs : (models,) array, optional
        The cost of one run of each model. Without costs they are measured, and budgets are in
        seconds.
    inner_product : (nodes,) array or (nodes, nodes) matrix, optional
        Makes the outputs one field, whose error is measured with these weights or this mass
        matrix. An ``ot.PointToFieldFunction`` brings the weights of its mesh.
    input_names, output_names : list of str, optional
        For printouts and table files; by default OpenTURNS' descriptions, or x0, ... and y0, ...

    Attributes
    ----------
    models, distribution, costs
        As they were given, with each model as a `Model`.
    names, input_names : tuple of str
        Those of the models, and of the inputs.
    dimension : int
        The number of inputs.
    """

    def __init__(
        self,
        models: Sequence[Any],
        distribution: Any,
        *,
        costs: ArrayLike | None = None,
        inner_product: Any = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        if callable(models) or not _checks.listed("models", models):
            raise InputTypeError(f"models is {models!r:.80}. Pass a list, the fine model first.")
        self.models = tuple(as_model(model, i) for i, model in enumerate(models))
        self.distribution = distribution
        if isinstance(distribution, Mapping):
            input_names = list(distribution) if input_names is None else input_names
            distribution = list(distribution.values())
        sampler = make_sampler(distribution)
        self.dimension: int = sampler.dimension
        self.names = _model_names(self.models)
        fine = self.models[0]._adapter
        _check_fine(self.models, self.names[0])
        mesh = fine.mesh if self.models[0].transfer is None else None
        self._members = tuple(
            Member(model, i, name, self.dimension, mesh)
            for i, (model, name) in enumerate(zip(self.models, self.names))
        )
        self.costs = self._costs(costs)
        self.input_names = checked_names("input", input_names, sampler.names, self.dimension)
        self._check_order_of_inputs(sampler.names)
        check_draws(sampler, self.input_names)
        if inner_product is None and mesh is not None and fine.output_shape:
            from .from_openturns import mesh_weights

            inner_product = mesh_weights(mesh, fine.output_shape[1])
        self._resolved = resolved = ResolvedEnsemble(
            self._members,
            sampler,
            self.costs,
            None if inner_product is None else InnerProduct(inner_product),
            mesh,
            self.input_names,
            None if output_names is None else _checks.listed("output_names", output_names),
        )
        size = resolved.output_size(resolved.declared_shapes())
        if size is not None:
            resolved.output_names(size)

    def __repr__(self) -> str:
        costs = "measured" if self.costs is None else self.costs.tolist()
        return f"Ensemble({list(self.names)}, dimension={self.dimension}, costs={costs})"

    def _costs(self, costs: Any) -> Array | None:
        declared = [model.cost for model in self.models]
        if costs is not None:
            given = _checks.positive_each("costs", costs, len(declared), "model", spread=False)
            for member, first, second in zip(self._members, declared, given):
                if first is not None and first != second:
                    raise InputError(
                        f"The cost of {member.label} is {first:g} in its Model and {second:g} in "
                        "costs. Give it once."
                    )
            return frozen(given)
        if None not in declared:
            return frozen(declared)
        if any(declared) or any(member.external for member in self._members):
            raise InputError(
                f"There is no cost for {self._members[declared.index(None)].label}. Costs are "
                "measured only if none is given and Python can call every model. Give a cost for "
                "each."
            )
        return None

    def _check_order_of_inputs(self, of_distribution: Sequence[str]) -> None:
        """Warn of the same input names in another order, since inputs go by position."""
        fine = self.models[0]
        orders = {"the distribution": list(of_distribution)}
        if fine.inputs is None:
            orders["the fine model"] = list(fine._adapter.input_names)
        for model, member in zip(self.models, self._members):
            declared = list(member.adapter.input_names) if model.inputs is None else []
            for source, names in orders.items():
                if declared != names and sorted(declared) == sorted(names):
                    warn(
                        f"The inputs of {member.label} are {declared}, and those of {source} "
                        f"{names}, but they are matched by position. To match them by name, pass "
                        f"Model(..., inputs={[names.index(name) for name in declared]})."
                    )
                    break


def resolve(ensemble: Any) -> ResolvedEnsemble:
    """What the other packages work with, at the ensemble's present costs and input names."""
    if not isinstance(ensemble, Ensemble):
        raise InputTypeError(f"ensemble is {ensemble!r:.80}. Pass Ensemble(models, distribution).")
    return replace(ensemble._resolved, costs=ensemble.costs, input_names=ensemble.input_names)


def _check_fine(models: Sequence[Model], name: str) -> None:
    fine = models[0]
    stays = fine.transfer is None or all(model.transfer is not None for model in models)
    if not (fine.outputs is fine.mean is None and stays):
        raise InputError(
            f"The fine model, {name!r}, has outputs=, mean= or transfer=, which describe a cheap "
            "model. Remove them, or put the fine model first. It may have a transfer only if all "
            "models have one, to a common mesh."
        )


def _model_names(models: Sequence[Model]) -> tuple[str, ...]:
    guesses = [model.name or model._adapter.name for model in models]
    names = [
        guess if guess and (model.name or guesses.count(guess) == 1) else f"model {i}"
        for i, (model, guess) in enumerate(zip(models, guesses))
    ]
    if len(set(names)) < len(names):
        raise InputError(f"The models are named {names}. Give each a name of its own.")
    return tuple(names)
