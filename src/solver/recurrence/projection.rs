//! First guesses from earlier solutions with the same matrix (Fischer's method).
//!
//! The solutions are kept as a basis in which the matrix is the identity, so the best combination of them for a new
//! right-hand side takes one dot product with each. It has the least error in energy if the matrix is definite, and
//! otherwise the least residual.

use super::workspace::{MOST_TERMS, NORM_REGISTERS, Workspace, register};
use crate::backend::scalars::Operation::{Add, Divide, Exceeds, Multiply, Root};
use crate::backend::scalars::{ONE, Register, ZERO, negate};
use crate::backend::{DeviceMatrix, Vector};
use crate::error::Result;
use crate::sparse::Pairing;
use std::collections::VecDeque;

/// The basis holds this many vectors, or as many as fit in `BASIS_BYTES` and at least `FEWEST_VECTORS`.
const MOST_VECTORS: usize = 48;
const FEWEST_VECTORS: usize = 16;
const BASIS_BYTES: usize = 400 << 20;
/// A full basis starts again from this share of its size in recent solutions.
const RESTART_SHARE: usize = 4;
/// A vector of which less than this share is new adds only rounding to the basis.
const LEAST_NEW_SHARE: f64 = 1e-11;
/// Orthogonalisation is repeated if it leaves less than this share of a vector.
const REORTHOGONALISE_BELOW: f64 = 0.1;

#[derive(Clone, Copy)]
struct Direction {
    vector: Vector,
    /// Its dot product with `b` is the direction's share of the solution: the vector itself, or its image.
    test: Vector,
}

pub struct Projection {
    definite: bool,
    capacity: usize,
    /// The first `count` are in use.
    directions: Vec<Direction>,
    count: usize,
    /// The last solutions, the newest first.
    recent: VecDeque<Vector>,
    image: Vector,
}

impl Projection {
    fn capacity(rows: usize) -> usize {
        const { assert!(MOST_VECTORS <= MOST_TERMS) };
        (BASIS_BYTES / (8 * rows.max(1))).clamp(FEWEST_VECTORS, MOST_VECTORS)
    }

    /// The most vectors that one holds.
    pub fn most_vectors(rows: usize, definite: bool) -> usize {
        let capacity = Self::capacity(rows);
        capacity * if definite { 1 } else { 2 } + capacity / RESTART_SHARE + 1
    }

    pub fn new(work: &mut Workspace, definite: bool) -> Self {
        let image = work.vector();
        let capacity = Self::capacity(image.length);
        Self { definite, capacity, directions: Vec::new(), count: 0, recent: VecDeque::new(), image }
    }

    /// The register with each direction's share of `A^-1 b`, and the direction.
    fn shares(&self, work: &mut Workspace, b: Vector) -> Vec<(Register, Vector)> {
        let directions = self.directions[..self.count].iter().enumerate();
        let tests: Vec<_> = directions.clone().map(|(index, direction)| (register(index), direction.test)).collect();
        if !tests.is_empty() {
            work.backend.dots(&tests, b, Pairing::Hermitian);
        }
        directions.map(|(index, direction)| (register(index), direction.vector)).collect()
    }

    /// `x` becomes the best guess of `A^-1 b`.
    pub fn guess(&self, work: &mut Workspace, b: Vector, x: Vector) {
        let shares = self.shares(work, b);
        work.backend.combine(x, ZERO, &shares);
    }

    /// Keeps a solution for the next restart.
    pub fn remember(&mut self, work: &mut Workspace, solution: Vector) {
        let reused = if self.recent.len() < self.capacity / RESTART_SHARE { None } else { self.recent.pop_back() };
        let copy = reused.unwrap_or_else(|| work.vector());
        work.backend.copy(solution, copy);
        self.recent.push_front(copy);
    }

    /// Takes in what the last solution added to its guess.
    pub fn learn(&mut self, work: &mut Workspace, matrix: DeviceMatrix, correction: Vector) -> Result<()> {
        if self.count == self.capacity { self.restart(work, matrix) } else { self.extend(work, matrix, correction) }
    }

    /// Makes a basis of the recent solutions alone, for this matrix.
    pub fn restart(&mut self, work: &mut Workspace, matrix: DeviceMatrix) -> Result<()> {
        self.count = 0;
        for solution in self.recent.clone() {
            self.extend(work, matrix, solution)?;
        }
        Ok(())
    }

    fn extend(&mut self, work: &mut Workspace, matrix: DeviceMatrix, new: Vector) -> Result<()> {
        if self.count == self.directions.len() {
            let vector = work.vector();
            self.directions.push(Direction { vector, test: if self.definite { vector } else { work.vector() } });
        }
        let Direction { vector, test } = self.directions[self.count];
        let image = if self.definite { self.image } else { test };
        let [whole, square, least, factor, _] = NORM_REGISTERS;
        let measure = |work: &mut Workspace, into: Register| {
            work.multiply(matrix, vector, image);
            work.dot(into, test, image);
        };
        work.backend.copy(new, vector);
        measure(work, whole);
        // A GPU is never waited for here. It always repeats the pass, and keeps zeros in place of a vector that is refused.
        for _ in 0..2 {
            let shares = self.shares(work, image);
            shares.iter().for_each(|&(share, _)| work.backend.scalar(negate(share, share)));
            work.backend.combine(vector, ONE, &shares);
            measure(work, square);
            if !work.is_on_gpu
                && work.backend.read_register(square)?
                    > REORTHOGONALISE_BELOW.powi(2) * work.backend.read_register(whole)?
            {
                break;
            }
        }
        // factor = 1 / sqrt(square) if square > (LEAST_NEW_SHARE sqrt|whole|)^2 + MIN_POSITIVE, and otherwise 0.
        work.backend.set_register(least, LEAST_NEW_SHARE);
        work.backend.set_register(factor, f64::MIN_POSITIVE);
        for instruction in [
            Root.of(whole, whole, ZERO),
            Multiply.of(least, least, whole),
            Multiply.of(least, least, least),
            Add.of(least, least, factor),
            Exceeds.of(factor, square, least),
            Root.of(square, square, ZERO),
            Divide.of(factor, factor, square),
        ] {
            work.backend.scalar(instruction);
        }
        if work.is_on_gpu || work.backend.read_register(factor)?.is_normal() {
            work.backend.combine(vector, factor, &[]);
            if !self.definite {
                work.backend.combine(test, factor, &[]);
            }
            self.count += 1;
        }
        Ok(())
    }
}
