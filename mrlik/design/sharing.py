"""Each parameter with what was declared of it, and which parameters share a formula or a PIM.

A parameter that has a formula or PIM of its own is a *leader*. One that is declared equal to it is its
*follower*, as c is of p unless c is declared.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.data.expression_parser import parse
from mrlik.data.expressions import LEVELS, Tree
from mrlik.design.declarations import Declaration
from mrlik.design.links import LINKS
from mrlik.design.model_declaration import ModelDeclaration
from mrlik.design.scope import Kind, Scope
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, listing


@dataclass(frozen=True, eq=False)
class Declared:
    """A parameter, what the user said of it, and what follows from that."""

    parameter: Parameter
    declaration: Declaration
    scope: Scope
    link: int
    """A position in `LINKS`."""


Sharing = Mapping[str, Sequence[Declared]]
"""By the name of each leader: the leader, then its followers."""


def shared_declarations(
    model: ModelDeclaration, parameters: Sequence[Parameter], study: Study, data: Data, origin: float | None
) -> Sharing:
    by_name = {parameter.name: parameter for parameter in parameters}
    if absent := [name for name in model.parameters if name not in by_name]:
        raise MrlikError(
            f"with these options and data the model has no {absent[0]}. "
            f"Its parameters are {listing(by_name)}."
        )
    declarations = {name: _with_default(model.parameters.get(name), own) for name, own in by_name.items()}
    followers: dict[str, list[str]] = {name: [] for name, own in declarations.items() if not own.same_as}
    for name, own in declarations.items():
        if own.same_as is None:
            continue
        if own.same_as not in followers:
            raise MrlikError(f"{name} is to equal {own.same_as}, which needs a formula or PIM of its own.")
        followers[own.same_as].append(name)
        declarations[name] = _following(own, declarations[own.same_as])

    def declared(name: str, leader: str) -> Declared:
        parameter, declaration = by_name[name], declarations[name]
        indicators = {follower: float(follower == name) for follower in followers[leader]}
        scope = Scope(parameter.cells, study, data, indicators, origin)
        return Declared(parameter, declaration, scope, _link(parameter, declaration, model.link))

    return {leader: [declared(name, leader) for name in (leader, *own)] for leader, own in followers.items()}


def _with_default(declaration: Declaration | None, parameter: Parameter) -> Declaration:
    declaration = declaration or Declaration()
    if declaration.formula or declaration.pim or declaration.same_as:
        return declaration
    return replace(declaration, same_as=parameter.same_as)


def _following(follower: Declaration, leader: Declaration) -> Declaration:
    """A follower takes the leader's link and fixed cells, unless it has its own."""
    return replace(
        follower,
        link=follower.link or leader.link,
        fixed=follower.fixed or leader.fixed,
        inherits_fixed=not follower.fixed,
    )


def _link(parameter: Parameter, declaration: Declaration, link_of_model: str | None) -> int:
    """The model's link is for plain probabilities only."""
    default = parameter.default_link
    if default == "logit" and link_of_model:
        default = link_of_model
    link = declaration.link or default
    if link == "mlogit" and parameter.simplex is None:
        raise MrlikError(
            f"{parameter.name}: the mlogit link is for probabilities that add up to 1, which these do not."
        )
    return LINKS.index(link)


@dataclass(frozen=True)
class Use:
    """One mention of a variable in a formula, or in a condition that fixes cells."""

    written: str
    kind: Kind
    name: str
    """As the data spell it."""
    per_stratum: bool
    """Whether it must be the same for a whole stratum, as in C() and in a condition."""


def uses_of(declared: Declared, formula: str | None) -> Iterator[Use]:
    scope = declared.scope

    def uses_in(tree: Tree, per_stratum: bool) -> Iterator[Use]:
        classes = (node for node in expressions.nodes(tree) if node[0] == LEVELS)
        classed_by = {written: node[1][1] for node in classes for written in expressions.variables(node)}
        for written in expressions.variables(tree):
            kind, name = scope.resolve(written)
            if kind == "varying" and written in classed_by:
                raise MrlikError(
                    f'"{written}" changes over time for each animal, so it cannot give the levels of '
                    f"{classed_by[written]}. Define that as one condition, which is 1 or 0."
                )
            yield Use(written, kind, name, per_stratum or written in classed_by)

    for factor in scope.parsed(formula).factors if formula else ():
        is_made_a_factor = factor.tree[0] == "C" and factor.tree[1] != ("variable", "td")
        yield from uses_in(factor.tree, is_made_a_factor)
    for condition, _ in declared.declaration.fixed:
        yield from uses_in(scope.expanded(parse(condition)), per_stratum=True)
