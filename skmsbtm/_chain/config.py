"""The chain's tuning constants."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array


@dataclass(frozen=True)
class ChainConfig:
    """Only a fit reads these. Whatever shapes draws is stored in the part that uses it."""

    tile_values: int = 2**21  # in all fields. No result depends on it, beyond round-off.
    # The mean model
    near_cells: int = 16  # of each predictor, for an anchor
    anchor_radius: float = 1.15  # Every fine cell has an anchor within this many coarse spacings.
    blended_anchors: int = 4
    most_anchors: int = 2048
    inducing_fields: int = 400
    rank: int = 24  # of an anchor's weights, if it has over three times as many cells
    defining_cells: int = 256  # of an anchor's components
    ridge_rank: int = 16
    harmonic_years: tuple[float, float] = (0.55, 0.9)  # that a record must span for each harmonic
    neighbors: int = 8  # that a cell borrows from, and that can vouch for a reading
    sharing_values: int = 2**19  # on which the neighbours' share is chosen
    least_gain: float = 0.003  # in squared error, for neighbours or the ridge regression to count
    checked_cells: int = 64  # that are compared with the ridge regression
    checked_values: int = 2**13  # in each half of the blocks, when the fit scores itself
    unseen_days: float = 30  # beyond the record's season, where the error's variance has doubled
    fault_deviations: tuple[float, float] = (6, 9)  # of most quantities, and of amounts' roots
    # Its tuning
    tuning_fields: int = 300  # A single cell is cheap, and gets twice as many.
    tuning_anchors: tuple[int, int] = (6, 100)  # as many as hold the cells of three full ones
    tuning_cells: int = 48  # for each anchor
    enough_cells: int = 16  # Fewer make the objective noisy, so the penalty grows in proportion.
    loading_spells: float = 40  # Far more leave the loadings' penalty as it is for a single one.
    iterations: int = 36
    spell_days: int = 5  # are held out together
    # Both margins
    effect_levels: tuple[float, ...] = (0.01, 0.2, 0.5, 0.8, 0.99)  # of a predictor, for its knots
    effect_values: int = 2**15  # from which the predictors' effects are learnt
    effect_fields: int = 300  # With so many, the two penalties are doubled.
    effect_penalties: tuple[float, float] = (2, 2)  # on their size, and on their roughness
    shape_nodes: tuple[float, ...] = (-3, -2.2, -1.5, -0.75, 0, 0.75, 1.5, 2.2, 3)
    shape_values: float = 10  # A piece with so many independent values is trusted by half.
    # The normal margin
    pooled_fields: int = 15  # the weight of all cells' variance in each one's
    variance_penalties: tuple[float, float] = (20, 200)  # on its seasonal cycle: shared, by cell
    drift_days: int = 1825  # In a shorter record, drift cannot be told from odd years' weather.
    # A random walk gains as much again, on average, over the next third of the record's length.
    drift_factor: float = 2
    # The censored margin
    knot_levels: tuple[float, ...] = (0.005, 0.2, 0.45, 0.65, 0.8, 0.9, 0.97, 0.998)  # of guesses
    bend_levels: tuple[float, ...] = (0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998)  # of amounts
    # The fields, and the values in a cell beyond a bend, that earn half a shortening or lengthening
    warp_evidence: tuple[tuple[float, float], ...] = ((30, 0.02), (200, 2))
    rain_power: float = 0.57  # 0.5 makes the heaviest rain too heavy, and 0.65 too light.
    margin_fields: int = 1500  # in one problem
    margin_cells: int = 256
    independent_cells: int = 10  # about as many independent values as a field holds
    storm_fields: int = (
        500  # With far fewer wet ones, a few storms would set the scale of heavy rain.
    )
    cell_penalty: float = 20.0
    season_penalty: float = 50.0
    # The map
    linear_fields: tuple[int, int] = (128, 2048)  # the least and the most, within the next budget
    linear_values: int = 2**24
    checked_rows: int = 48  # at which the nonlinear term is tried
    nonlinear_gain: float = 0.05  # in held-out squared error, for it to be kept
    # More fields add nothing to the nonlinear map, so its cost does not grow with the record. A
    # draw's cost is quadratic in them, so a large grid makes do with fewer.
    map_fields: tuple[int, int] = (64, 125)
    map_values: int = 2**19
    least_map_fields: int = 30
    trial_values: int = 2**23  # drawn to measure the map's mean and deviation
    # The dependence. Time constants are in days, with their shares of the variance where the
    # record cannot tell them.
    time_constants: tuple[float, ...] = (0.0, 0.08, 0.4, 1.5, 10.0, 100.0, 700.0)
    shares: tuple[float, ...] = (0.45, 0.2, 0.2, 0.3, 0.12, 0.08, 0.05)
    smooth_days: float = 0.125  # over which the fastest components also come averaged
    step_values: int = 2**18  # of a target, on which the size of the steps is matched
    least_pairs: int = 15  # of neighbouring fields
    reference_fields: int = 1461
    reference_values: int = 2**24

    def has_drift(self, steps: Array, days: float) -> bool:
        """Tell whether a record is long enough to allow for drift. A step is so many `days`."""
        return bool(self.drift_days <= (np.ptp(steps) + 1) * days < np.inf)
