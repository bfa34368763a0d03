//! Aggregates of strongly coupled unknowns, and the smoothed prolongation from them.
//!
//! Only negative entries count as couplings: the positive ones of stretched cells do not make the error smooth.

use super::survey::RowSurvey;
use crate::parallel::Spread;
use crate::ragged::NONE;
use crate::sparse::galerkin::GRID_PERIOD;
use crate::sparse::{GRAIN, Matrix, Repetition};
use rayon::prelude::*;

/// A coupling is strong from this share of the strongest. Stretched hexahedra have misleading ones at a quarter,
/// and somewhat above it where they are graded.
const STRONG: f64 = 0.4;
/// Linear tetrahedra have none, and larger aggregates serve them as well. Their rows have fewer entries than this.
const STRONG_ON_TETRAHEDRA: f64 = 0.25;
const TETRAHEDRAL_ROW: usize = 16;
/// A row whose couplings make up less than this share of its size needs no coarse correction.
const LEAST_COUPLED_SHARE: f64 = 0.05;
const PROLONGATION_DAMPING: f64 = 0.8;
/// Off a grid, a row of the prolongation keeps this many of its largest weights. More make every coarser matrix denser.
const MOST_WEIGHTS: usize = 4;
/// Threads aggregate up to this many blocks of rows, of at least this size. The cuts depend on the matrix alone.
const MOST_BLOCKS: usize = 8;
const LEAST_BLOCK_ROWS: usize = 16_384;

pub struct Aggregation {
    /// Each row's aggregate, or `NONE`.
    of_row: Vec<u32>,
    pub count: usize,
}

pub struct Couplings {
    /// The root of each row's threshold; infinite where the diagonal dominates so far that smoothing is enough.
    threshold_roots: Vec<f64>,
}

/// The share from which couplings are strong, on this level and on those aggregated from it.
pub fn strong_share(matrix: &Matrix, dimension: Option<usize>) -> f64 {
    let is_tetrahedral =
        dimension == Some(3) && matrix.nonzeros() < TETRAHEDRAL_ROW * matrix.rows() && !matrix.is_from_grid();
    if is_tetrahedral { STRONG_ON_TETRAHEDRA } else { STRONG }
}

impl Couplings {
    pub fn new(survey: &[RowSurvey], strong: f64) -> Self {
        let bar = |row: &RowSurvey| match row.coupled > LEAST_COUPLED_SHARE * row.size {
            true => (strong * row.strongest).sqrt(),
            false => f64::INFINITY,
        };
        Self { threshold_roots: survey.par_iter().with_min_len(GRAIN).map(bar).collect_vec() }
    }

    /// Makes an aggregate of a row and its neighbours if they are all free, and marks its members with the row.
    /// `seeds` are those of the rows from `first` on. Returns false if that depends on rows outside them.
    fn try_seed(&self, matrix: &Matrix, row: usize, first: usize, seeds: &mut [u32]) -> bool {
        if seeds[row - first] != NONE {
            return true;
        }
        // Neighbours are strong as seen from both ends, so that an aggregate does not straddle a jump.
        let is_mutual = |column: usize, value: f64| {
            (-value >= self.threshold_roots[row] * self.threshold_roots[column]) & (column != row)
        };
        let mut has_neighbour = false;
        let mut reaches_outside = false;
        for (column, value) in matrix.row::<f64>(row) {
            let mutual = is_mutual(column, value);
            let seed = seeds.get(column.wrapping_sub(first));
            if mutual & seed.is_some_and(|&seed| seed != NONE) {
                return true;
            }
            has_neighbour |= mutual;
            reaches_outside |= mutual & seed.is_none();
        }
        if has_neighbour && !reaches_outside {
            seeds[row - first] = row as u32;
            for (column, _) in matrix.row::<f64>(row).filter(|&(column, value)| is_mutual(column, value)) {
                seeds[column - first] = row as u32;
            }
        }
        !reaches_outside
    }

    /// For each row, the row around which its aggregate formed, or `NONE`.
    fn seeds(&self, matrix: &Matrix) -> Vec<u32> {
        let mut seeds = vec![NONE; matrix.rows()];
        let block_rows = matrix.rows().div_ceil(MOST_BLOCKS).max(LEAST_BLOCK_ROWS);
        let seed_block = |(block, seeds): (usize, &mut [u32])| {
            let first = block * block_rows;
            (first..first + seeds.len())
                .filter(|&row| !self.try_seed(matrix, row, first, seeds))
                .collect::<Vec<usize>>()
        };
        let undecided: Vec<Vec<usize>> = seeds.par_chunks_mut(block_rows).enumerate().map(seed_block).collect_vec();
        for row in undecided.into_iter().flatten() {
            self.try_seed(matrix, row, 0, &mut seeds);
        }
        seeds
    }

    pub fn aggregate(&self, matrix: &Matrix) -> Aggregation {
        let seeds = self.seeds(matrix);
        // Aggregates are numbered in the order of their seeds, which keeps neighbours close in memory.
        let mut numbers = Vec::with_capacity(seeds.len());
        let mut count = 0;
        numbers.extend(seeds.iter().zip(0..).map(|(&seed, row)| {
            count += u32::from(seed == row);
            count.wrapping_sub(1)
        }));
        let aggregate_of = |row: usize| {
            let mut seed = seeds[row];
            let mut strongest = 0.0;
            if seed == NONE && self.threshold_roots[row].is_finite() {
                for (column, value) in matrix.row::<f64>(row) {
                    let is_stronger = (value < strongest) & (seeds[column] != NONE);
                    (seed, strongest) =
                        std::hint::select_unpredictable(is_stronger, (seeds[column], value), (seed, strongest));
                }
            }
            numbers.get(seed as usize).copied().unwrap_or(NONE)
        };
        let of_row = (0..seeds.len()).into_par_iter().with_min_len(GRAIN / 16).map(aggregate_of).collect_vec();
        Aggregation { of_row, count: count as usize }
    }

    /// The aggregates' indicators after one Jacobi step over the strong couplings.
    pub fn prolongation(&self, matrix: &Matrix, aggregation: &Aggregation) -> Matrix {
        let repetitions = matrix.repetitions();
        let of_row = &aggregation.of_row[..];
        let is_in_next_aggregate = |row: usize| of_row[row] as usize == of_row[row - GRID_PERIOD] as usize + 1;
        // A grid's weights come in equal groups, which a cut would split unevenly.
        let most = if matrix.is_from_grid() { usize::MAX } else { MOST_WEIGHTS };
        let scratch = || (SmoothedRow::default(), <[Vec<(u32, f64)>; GRID_PERIOD]>::default());
        Matrix::from_rows((matrix.rows(), aggregation.count), scratch, |(smoothed, recent), row, columns, values| {
            let follows = smoothed.row.replace(row).is_some_and(|last| last + 1 == row);
            if follows && repetitions[row] == Repetition::Repeated {
                smoothed.strong.iter_mut().for_each(|(column, _)| *column += 1);
                smoothed.repeats += 1;
            } else {
                smoothed.split(matrix, row, self.threshold_roots[row].powi(2));
            }
            // Along a grid's line the aggregates repeat too, and then so do the weights.
            let weights = &mut recent[row % GRID_PERIOD];
            if smoothed.repeats >= GRID_PERIOD
                && is_in_next_aggregate(row)
                && smoothed.strong.iter().all(|&(column, _)| is_in_next_aggregate(column as usize))
            {
                weights.iter_mut().for_each(|(aggregate, _)| *aggregate += 1);
            } else {
                smoothed.weigh(aggregation, row, weights);
                truncate(weights, most);
            }
            columns.extend(weights.iter().map(|&(aggregate, _)| aggregate));
            values.extend(weights.iter().map(|&(_, weight)| weight));
        })
    }
}

/// The couplings of the row whose prolongation is being made.
#[derive(Default)]
struct SmoothedRow {
    row: Option<usize>,
    /// How many rows before it had the same.
    repeats: usize,
    /// The strong couplings' columns and sizes.
    strong: Vec<(u32, f64)>,
    /// With the weak entries added, which keeps the row's sum and so the constants.
    diagonal: f64,
}

impl SmoothedRow {
    fn split(&mut self, matrix: &Matrix, row: usize, threshold: f64) {
        self.strong.resize(matrix.portrait.span(row).len(), (0, 0.0));
        let mut count = 0;
        let mut sum = 0.0;
        for (column, value) in matrix.row::<f64>(row) {
            // Strength cannot be predicted, so each entry is written and only the strong ones are kept.
            self.strong[count] = (column as u32, -value);
            count += usize::from((-value >= threshold) & (column != row));
            sum += value;
        }
        self.strong.truncate(count);
        self.repeats = 0;
        self.diagonal = sum + self.strong.iter().map(|&(_, size)| size).sum::<f64>();
    }

    /// The weight of each aggregate in this row.
    fn weigh(&self, aggregation: &Aggregation, row: usize, weights: &mut Vec<(u32, f64)>) {
        let own = aggregation.of_row[row];
        let mut within = 0.0;
        let mut total = 0.0;
        weights.clear();
        for &(column, size) in &self.strong {
            let aggregate = aggregation.of_row[column as usize];
            if aggregate == NONE {
                continue;
            }
            total += size;
            if aggregate == own {
                within += size;
            } else if let Some((_, weight)) = weights.iter_mut().find(|(known, _)| *known == aggregate) {
                *weight += size;
            } else {
                weights.push((aggregate, size));
            }
        }
        let factor = PROLONGATION_DAMPING / self.diagonal.max(total);
        weights.iter_mut().for_each(|(_, weight)| *weight *= factor);
        if own != NONE {
            weights.push((own, if total > 0.0 { 1.0 - PROLONGATION_DAMPING + factor * within } else { 1.0 }));
        }
    }
}

/// Keeps the largest weights, with the sum that they all had, and sorts them by aggregate.
fn truncate(weights: &mut Vec<(u32, f64)>, most: usize) {
    if weights.len() > most {
        let sum = |weights: &[(u32, f64)]| weights.iter().map(|&(_, weight)| weight).sum::<f64>();
        weights.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let factor = sum(weights) / sum(&weights[..most]);
        weights.truncate(most);
        weights.iter_mut().for_each(|(_, weight)| *weight *= factor);
    }
    weights.sort_unstable_by_key(|&(aggregate, _)| aggregate);
}
