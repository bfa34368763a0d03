//! Matrices and vectors that several modules' tests share.

use super::{C64, Matrix, NumberKind};
use crate::ragged::Ragged;

/// Repeatable numbers in (-1, 1).
pub fn noise(count: usize, seed: u64) -> Vec<f64> {
    let mut state = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1;
    let next = |_| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    };
    (0..count).map(next).collect()
}

/// The five-point Laplacian on `nx` by `ny` points, plus `shift` on the diagonal and `drift` along x.
pub fn laplacian(nx: u32, ny: u32, shift: C64, drift: f64) -> Matrix {
    let mut triplets = Vec::new();
    for row in 0..nx * ny {
        triplets.push((row, row, shift + 4.0));
        if row % nx > 0 {
            triplets.push((row, row - 1, C64::from(-1.0 - drift)));
            triplets.push((row - 1, row, C64::from(-1.0 + drift)));
        }
        if row >= nx {
            triplets.push((row, row - nx, C64::from(-1.0)));
            triplets.push((row - nx, row, C64::from(-1.0)));
        }
    }
    Matrix::from_triplets(
        (nx * ny) as usize,
        triplets,
        if shift.im == 0.0 { NumberKind::Real } else { NumberKind::Complex },
    )
}

/// Rows of uneven lengths, some empty, and one full.
pub fn ragged(size: u32, field: NumberKind) -> Matrix {
    let values = noise(2 * size as usize + 20, 7);
    let value = |index: u32| C64::new(values[index as usize], values[index as usize + 1]);
    let short = (0..size).flat_map(|row| (0..row % 9).map(move |k| (row, (row * 31 + k * 17) % size, row + k)));
    let full = (0..size).map(|column| (size / 2, column, size + column));
    Matrix::from_triplets(size as usize, short.chain(full).map(|(i, j, k)| (i, j, value(k))).collect(), field)
}

/// Repeatable whole numbers.
pub struct Dice(std::vec::IntoIter<f64>);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(noise(100_000, seed).into_iter())
    }

    /// In (-1, 1).
    pub fn real(&mut self) -> f64 {
        self.0.next().expect("there are enough throws")
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.real().abs() * limit as f64) as usize
    }
}

/// A matrix of any shape, made of runs of rows that are empty, unrelated, shifted or repeated.
pub fn random_runs(seed: u64, field: NumberKind) -> Matrix {
    let mut dice = Dice::new(seed);
    let rows = [1, 7, 40, 600, 1300][dice.below(5)] + dice.below(9);
    let columns = [1, 3, 50, rows, rows, 2 * rows][dice.below(6)];
    let longest_run = [1, 6, 20, 700][dice.below(4)];
    let mut portrait = Ragged::default();
    let mut values = Vec::new();
    while portrait.len() < rows {
        let count = [0, 1, 2, 5, 13][dice.below(5)];
        let mut first_row: Vec<u32> = (0..count).map(|_| dice.below(columns) as u32).collect();
        first_row.sort_unstable();
        first_row.dedup();
        let room = first_row.last().map_or(rows, |&last| columns - last as usize);
        let length = (1 + dice.below(longest_run)).min(room).min(rows - portrait.len());
        let repeated = dice.below(2) == 0;
        let mut row_values = Vec::new();
        for shift in 0..length as u32 {
            if shift == 0 || !repeated {
                row_values = (0..first_row.len() * field.width()).map(|_| dice.real()).collect();
            }
            portrait.push(first_row.iter().map(|column| column + shift));
            values.extend(&row_values);
        }
    }
    Matrix::new(portrait, values, columns, field)
}
