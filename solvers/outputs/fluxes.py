"""The consistent flux through a face: the one that balances the loads exactly, on any mesh.

Where u is prescribed, the flux that leaves is load(v) − a(u, v), for a function v that is 1 on the face and 0 on the
other such faces. That converges twice as fast as the gradient of u. On other faces the boundary condition gives the
flux, and a flow adds what it carries out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pgvarmion.forms.term import VALUE, Partial, Term
from pgvarmion.solvers.spaces.base import Space


def face_terms(space: Space, face: str) -> Iterator[tuple[Term, np.ndarray]]:
    """The terms h (u − ambient) and (velocity·n) u of the flux through a face, each with a weight at its points."""
    terms = space.problem.terms
    for term in terms:
        if term.face and (share := space.share(term.face, face)).any():
            yield term, share
    for term in (term for term in terms if term.order == 1 and space.problem.velocity):
        pairs = [(test, Partial(trial.component, VALUE)) for test, trial in term.pairs]
        yield replace(term, pairs=pairs, face=face), space.normals(face)[term.pairs[0][1].derivative - 1]


def dirichlet_tests(space: Space, faces: Sequence[str], component: int) -> np.ndarray:
    """The (faces, size) coefficients of the function v of each face. Those of faces that do not overlap add up."""
    pieces, tests = _pieces(space, faces, component), np.zeros((len(faces), space.size))
    if pieces:
        for membership, function in zip(pieces, _partition_of_unity(list(pieces.values())), strict=True):
            tests += np.outer(membership, function)
    return tests[:, space.representatives]


def _pieces(space: Space, faces: Sequence[str], component: int) -> dict[tuple[bool, ...], sparse.csr_array]:
    """Split a component's Dirichlet boundary by which of the faces it lies on. Return each piece's mass matrix."""
    problem, pieces = space.problem, dict[tuple[bool, ...], sparse.csr_array]()
    fixed = [face for face, number in problem.prescribed if number == component and face in problem.geometry.faces]
    prescribed = (*fixed, *problem.driven_faces) if faces else ()
    for index, face in enumerate(prescribed):
        is_new = sum(space.share(face, earlier) for earlier in prescribed[:index]) == 0  # They may overlap.
        inside, integrator = np.stack([space.share(face, each) > 0 for each in faces], axis=-1), space.integrator(face)
        for membership in map(tuple, np.unique(inside.reshape(-1, len(faces)), axis=0).tolist()):
            mass = integrator.matrix({(VALUE, VALUE): 1.0 * (is_new & (inside == membership).all(axis=-1))})
            pieces[membership] = pieces[membership] + mass if membership in pieces else mass
    return pieces


def _partition_of_unity(masses: Sequence[sparse.csr_array]) -> np.ndarray:
    """For each piece of the Dirichlet boundary, the (size,) weights of the nodal fluxes in its total flux.

    A node where pieces meet has the sum of fluxes through them all, and these may differ much. Each piece first gets
    what the flux density at its own neighbouring nodes predicts, and only the rest is shared out by size.
    """
    diagonals = np.array([mass.diagonal() for mass in masses])
    shares = diagonals / diagonals.sum(axis=0).clip(np.finfo(float).tiny)
    is_shared = (diagonals > 0).sum(axis=0) > 1
    shared, predictions = np.flatnonzero(is_shared), []
    is_predictable = np.ones(len(shared), dtype=bool)
    for mass in masses:
        neighbours, areas = (abs(mass[shared]) > 0) * ~is_shared, mass.sum(axis=1)
        nearby_areas, own_areas = neighbours @ areas, np.abs(areas[shared])
        is_predictable &= nearby_areas >= own_areas / 2
        factors = np.divide(areas[shared], nearby_areas, out=np.zeros(len(shared)), where=nearby_areas > 0)
        predictions.append(sparse.diags_array(factors) @ neighbours)
    predicted = np.array([1.0 * is_predictable @ each for each in predictions])
    return shares + predicted - (shares[:, shared] * is_predictable) @ sum(predictions)
