//! The triple product that makes a coarse matrix.

use super::row_sum::{RowSum, ShortRow, TERMS};
use super::{GRAIN, Matrix, Repetition};
use crate::parallel::Spread;
use rayon::prelude::*;

/// Aggregates follow one another along a grid's line at this many rows.
pub const GRID_PERIOD: usize = 3;

/// All of a matrix's rows, if they are all short. Padded, their lengths cost no mispredicted branch.
fn short_rows(matrix: &Matrix) -> Option<Vec<ShortRow>> {
    let ends = matrix.portrait.starts.par_windows(2).with_min_len(GRAIN / TERMS);
    let is_short = matrix.portrait.starts.windows(2).all(|ends| ends[1] - ends[0] <= TERMS);
    is_short.then(|| ends.map(|ends| ShortRow::of(matrix, ends[0], ends[1] - ends[0])).collect_vec())
}

/// Whether, in a few rows of `R A`, one row of `A` has all the columns. So it is where `R` leads from the nodes of
/// elements of higher order to their vertices.
fn has_nested_rows(r: &Matrix, a: &Matrix) -> bool {
    const SAMPLED_ROWS: usize = 7;
    (0..r.rows()).step_by((r.rows() / SAMPLED_ROWS).max(1)).all(|row| {
        let rows = r.portrait.row(row).iter().map(|&row| a.portrait.row(row as usize));
        let longest = rows.clone().max_by_key(|columns| columns.len()).unwrap_or_default();
        rows.flatten().all(|column| longest.binary_search(column).is_ok())
    })
}

/// By how many columns a row of `R A` is the row before it moved on, if the rows of `R` and `A` show that it is.
fn shift_of(r: &Matrix, row: usize, repetitions: &[Repetition]) -> Option<u32> {
    let now = r.row::<f64>(row);
    let before = r.row::<f64>(row - 1);
    let shift = r.portrait.row(row).first()?.checked_sub(*r.portrait.row(row - 1).first()?)? as usize;
    let repeats =
        |last: usize| repetitions[last + 1 - shift..=last].iter().all(|&repetition| repetition == Repetition::Repeated);
    let same = r.portrait.span(row).len() == r.portrait.span(row - 1).len()
        && now.zip(before).all(|(now, before)| now == (before.0 + shift, before.1) && repeats(now.0));
    same.then_some(shift as u32)
}

/// For each row of a prolongation, whether it is the row a period before it, moved on by one column.
fn periodic_rows(p: &Matrix) -> Vec<bool> {
    let is_periodic = |row: usize| {
        let moved_on = |(column, value): (usize, f64)| (column + 1, value);
        row >= GRID_PERIOD && p.row::<f64>(row).eq(p.row::<f64>(row - GRID_PERIOD).map(moved_on))
    };
    (0..p.rows()).into_par_iter().with_min_len(GRAIN / TERMS).map(is_periodic).collect_vec()
}

/// One row of `R A`, and of `R A P`.
struct ProductRows {
    /// Which row of `R A` is held.
    row: Option<usize>,
    ra_sum: RowSum,
    ra_columns: Vec<u32>,
    ra_values: Vec<f64>,
    rap_sum: RowSum,
    /// Of the last row that was made.
    rap_length: usize,
}

/// The real product `R A P`, row by row, so that no intermediate matrix is stored.
pub fn triple_product(r: &Matrix, a: &Matrix, p: &Matrix) -> Matrix {
    let repetitions = a.repetitions();
    let is_stencil = a.is_stencil();
    let (periodic, short_rows) = if is_stencil { (Some(periodic_rows(p)), None) } else { (None, short_rows(p)) };
    let add_rows = if has_nested_rows(r, a) { RowSum::add_nested_rows } else { RowSum::add_rows };
    let scratch = || ProductRows {
        row: None,
        ra_sum: RowSum::new(a.columns),
        ra_columns: Vec::new(),
        ra_values: Vec::new(),
        rap_sum: RowSum::new(p.columns),
        rap_length: 0,
    };
    Matrix::from_rows((r.rows(), p.columns), scratch, |rows, row, columns, values| {
        let follows = rows.row.replace(row).is_some_and(|last| last + 1 == row);
        if let Some(shift) = follows.then(|| shift_of(r, row, repetitions)).flatten() {
            rows.ra_columns.iter_mut().for_each(|column| *column += shift);
            if let Some(periodic) = &periodic
                && shift as usize == GRID_PERIOD
                && rows.ra_columns.iter().all(|&column| periodic[column as usize])
            {
                let last_row = columns.len() - rows.rap_length..columns.len();
                values.extend_from_within(last_row.clone());
                return last_row.for_each(|entry| columns.push(columns[entry] + 1));
            }
        } else {
            add_rows(&mut rows.ra_sum, a, r.portrait.row(row), &r.values[r.portrait.span(row)]);
            rows.ra_columns.clear();
            rows.ra_values.clear();
            rows.ra_sum.finish_unsorted(&mut rows.ra_columns, &mut rows.ra_values);
        }
        match &short_rows {
            Some(p) => rows.rap_sum.add_short_rows(p, &rows.ra_columns, &rows.ra_values),
            None => rows.rap_sum.add_rows(p, &rows.ra_columns, &rows.ra_values),
        }
        let before = columns.len();
        rows.rap_sum.finish(columns, values);
        rows.rap_length = columns.len() - before;
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sparse::samples::{laplacian, noise, random_runs};
    use crate::sparse::{C64, NumberKind, relative_difference};

    #[test]
    fn repeated_rows_of_a_stencils_product_are_right() {
        let a = laplacian(90, 20, C64::ONE, 0.3);
        let p = Matrix::from_rows(
            (1800, 601),
            || (),
            |(), row, columns, values| {
                columns.extend([row as u32 / 3, row as u32 / 3 + 1]);
                values.extend([1.0 + (row % 3) as f64, if row % 211 == 0 { 0.7 } else { 0.5 }]);
            },
        );
        let r = p.transposed();
        let x = noise(601, 1);
        let expected = r.multiply(&a.multiply(&p.multiply(&x)));
        assert!(periodic_rows(&p).iter().filter(|&&is| is).count() > 1700);
        assert!(relative_difference(&triple_product(&r, &a, &p).multiply(&x), &expected) < 1e-13);
    }

    #[test]
    fn rows_that_are_taken_for_nested_and_are_not_have_the_same_sum() {
        let a = laplacian(7, 5, C64::ONE, 0.3);
        let [plain, nested] = [RowSum::add_rows, RowSum::add_nested_rows].map(|add_rows| {
            let mut sum = RowSum::new(a.columns);
            let mut columns = Vec::new();
            let mut values = Vec::new();
            add_rows(&mut sum, &a, &[0, 8, 9, 34], &[0.5, 1.0, 2.0, 4.0]);
            sum.finish(&mut columns, &mut values);
            (columns, values)
        });
        assert_eq!(plain.0, nested.0);
        assert!(relative_difference(&plain.1, &nested.1) < 1e-15);
    }

    #[test]
    fn a_triple_product_and_a_transpose_act_as_their_factors_do() {
        for seed in 0..100 {
            let p = random_runs(seed, NumberKind::Real);
            let r = p.transposed();
            let a = laplacian(p.rows() as u32, 1, C64::ONE, 0.3);
            let x = noise(p.columns, 1);
            let y = noise(p.rows(), 2);
            let dot = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| x * y).sum::<f64>();
            assert!((dot(&p.multiply(&x), &y) - dot(&x, &r.multiply(&y))).abs() < 1e-9, "{seed}");
            let product = triple_product(&r, &a, &p);
            let expected = r.multiply(&a.multiply(&p.multiply(&x)));
            assert!(relative_difference(&product.multiply(&x), &expected) < 1e-12, "{seed}");
            assert!(product.portrait.rows().chain(r.portrait.rows()).all(|row| row.is_sorted_by(|a, b| a < b)));
        }
    }
}
