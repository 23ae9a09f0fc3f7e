import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmsbtm._utils.lapack import eigh, inverse_factor, solve_positive


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 1e-4), ("f8", 1e-12)])
@pytest.mark.parametrize("n", [1, 70])
def test_routines_agree_with_numpy_and_leave_their_arguments(dtype, tolerance, n):
    x = np.random.default_rng(0).normal(size=(n, 2 * n + 2))
    exact, b = x @ x.T / n, x[:, :3]
    matrix = exact.astype(dtype)
    values, vectors = eigh(matrix)
    assert_allclose(values, np.linalg.eigvalsh(exact), atol=tolerance)
    assert_allclose(vectors * values @ vectors.T, exact, atol=tolerance)
    assert_allclose(solve_positive(matrix, b), np.linalg.solve(exact, b), atol=tolerance)
    assert_allclose(inverse_factor(matrix) @ np.linalg.cholesky(exact), np.eye(n), atol=tolerance)
    assert (matrix == exact.astype(dtype)).all()


def test_an_indefinite_matrix_is_solved_but_not_factored():
    matrix = np.diag([1.0, -2.0])
    assert_allclose(solve_positive(matrix, np.eye(2)), np.diag([1, -0.5]))
    with pytest.raises(np.linalg.LinAlgError):
        inverse_factor(matrix)
