//! Where on the mesh the error of an answer comes from.
//!
//! A richer solution has a part that the answer's elements cannot hold. The energy of that part, cell by cell, is the
//! indicator. It is weighted by how much each cell matters to the figures that are wanted.

use super::richer::Successor;
use crate::analysis::{Snapshot, Solved};
use crate::error::Result;
use crate::fem::symbols::{TEST, TRIAL};
use crate::fem::{Basis, Form, Space, transfer};
use crate::formula::{Expr, Symbol, Unary};
use crate::mesh::matching::distance;
use crate::mesh::{Mesh, Point, bounds};
use crate::parallel::Spread;
use crate::physics::{Regime, Terms};
use crate::sparse::plus_scaled;
use rayon::prelude::*;
use std::sync::Arc;

/// The function whose energy is measured.
const MEASURED: Symbol = Symbol::function("measured");
/// A cell is rough if its error is this share of its own energy. At a singular point, no refinement lowers that share.
const ROUGH: f64 = 0.06;
/// The share of all the error that rough cells must hold to decide the rate of convergence.
const MOSTLY: f64 = 0.3;

/// A part of the mesh that a figure is taken from.
pub enum Focus {
    /// A value at a point, or with `is_slope` a derivative there.
    Point {
        at: Point,
        is_slope: bool,
    },
    /// A peak that may lie between the nodes, however well the solution is resolved.
    Peak(Point),
    Cells(Vec<usize>),
}

/// For each cell of an answer's mesh.
pub struct CellErrors {
    mesh: Arc<Mesh>,
    order: usize,
    /// The energy of what the answer misses, and that of the richer solution.
    errors: Vec<f64>,
    energies: Vec<f64>,
}

/// The energy in each cell of a function with these parts, by the equation of the snapshot.
pub fn cell_energies(snapshot: &Snapshot, parts: &[Vec<f64>]) -> Result<Vec<f64>> {
    let equation = snapshot.physics.equation();
    let domain = equation.domain();
    let energy = |patch: usize, terms: &Terms| {
        // The static terms are those that hold derivatives, which is where an error of the elements shows.
        let mut matrices: Vec<Expr> = terms.stiffness.to_vec();
        if let Regime::Harmonic { omega } = equation.regime {
            matrices.push(&terms.damping * omega);
        }
        let size = |matrix: &Expr| matrix.renamed(TRIAL, MEASURED).renamed(TEST, MEASURED).unary(Unary::Abs);
        let totals = vec![matrices.iter().map(size).sum()];
        let form = Form { totals, interpolants: terms.interpolants.clone(), rule: terms.rule, ..Form::default() };
        domain.patches[patch].is_cell().then_some(form)
    };
    let integrand = equation.integrand_on(energy);
    let mut energies = vec![0.0; equation.mesh().cell_count()];
    for part in parts {
        let state = snapshot.state().with(MEASURED, part);
        let found = integrand
            .collect(&state, &domain.items, |found, item, local| found.push((domain.cell(item), local.totals[0])))?;
        for (cell, energy) in found {
            energies[cell] += if energy.is_finite() { energy } else { 0.0 };
        }
    }
    Ok(energies)
}

/// A snapshot's solution less its interpolant by the `lower` elements. `None` unless both are Lagrange's.
fn surplus(snapshot: &Snapshot, lower: &Space) -> Option<Vec<Vec<f64>>> {
    let space = snapshot.space();
    let of_part = |part: &Vec<f64>| {
        let interpolant = transfer::to_order(lower, space, &transfer::to_order(space, lower, part)?)?;
        Some(plus_scaled(part, -1.0, &interpolant))
    };
    snapshot.parts.iter().map(of_part).collect()
}

/// The solutions that a solve went through: its modes, some of its steps, or its one answer.
fn solutions_of(solved: &Solved) -> Vec<Snapshot> {
    let last = &solved.snapshot;
    let mut solutions: Vec<Snapshot> =
        last.modes().map(|mode| Snapshot { parts: vec![mode.to_vec()], ..last.clone() }).collect();
    if solutions.is_empty() {
        solutions.extend(solved.run.iter().flat_map(|run| run.samples.iter().cloned()));
        solutions.push(last.clone());
    }
    solutions
}

/// Scales numbers so that they sum to 1, unless they are all zero.
fn normalised(mut numbers: Vec<f64>) -> Vec<f64> {
    let sum: f64 = numbers.iter().sum();
    if sum > 0.0 {
        numbers.iter_mut().for_each(|number| *number /= sum);
    }
    numbers
}

fn cell_size(mesh: &Mesh, cell: usize) -> f64 {
    let [low, high] = bounds(mesh.cell_points(cell));
    distance(low, high)
}

impl CellErrors {
    pub fn new(answer: &Solved, successor: &Successor, richer: &Solved) -> Result<Self> {
        let space = answer.snapshot.space();
        let cells = space.mesh.cell_count();
        let mut sums = Self {
            mesh: space.mesh.clone(),
            order: space.order(),
            errors: vec![0.0; cells],
            energies: vec![0.0; cells],
        };
        let solutions = solutions_of(richer);
        // Each finer cell has the elements of one order less inside it too, if the order is above 1.
        let lower = match richer.snapshot.space().basis {
            Basis::Lagrange(2..) if successor.parents.is_none() => Some(space.clone()),
            Basis::Lagrange(order @ 2..) if solutions.len() > 1 => {
                Some(Arc::new(richer.snapshot.space().with_order(order - 1)?))
            }
            _ => None,
        };
        let mut found = Vec::new();
        for solution in &solutions {
            found.extend(lower.as_deref().and_then(|lower| surplus(solution, lower)).map(|error| (solution, error)));
        }
        if found.is_empty() {
            let earlier = successor.coefficients_of(&answer.snapshot);
            let error =
                richer.snapshot.parts.iter().zip(earlier).map(|(part, earlier)| plus_scaled(part, -1.0, &earlier));
            found.push((&richer.snapshot, error.collect()));
        }
        for (solution, error) in found {
            let errors = cell_energies(solution, &error)?;
            let energies = cell_energies(solution, &solution.parts)?;
            // A rough start and a high mode have the most energy, and should not have all the say.
            let weight = 1.0 / energies.iter().sum::<f64>().max(errors.iter().sum()).max(f64::MIN_POSITIVE);
            for (cell, (error, energy)) in errors.into_iter().zip(energies).enumerate() {
                let parent = successor.parents.as_ref().map_or(cell, |parents| parents[cell]);
                sums.errors[parent] += weight * error;
                sums.energies[parent] += weight * energy;
            }
        }
        Ok(sums)
    }

    /// Whether much of the error is in cells that resolve their own solution poorly, as at a strong singularity.
    pub fn are_mostly_rough(&self) -> bool {
        let cells = self.errors.iter().zip(&self.energies);
        let of_rough: f64 = cells.filter(|&(&error, &energy)| error > ROUGH * energy).map(|(error, _)| error).sum();
        of_rough > MOSTLY * self.errors.iter().sum::<f64>()
    }

    /// Each cell's share of the error in figures that are taken from these places.
    ///
    /// A figure's error is the sum over the cells of the solution's error times that of an adjoint solution. No adjoint is
    /// solved for. Three kinds get a like say: one as rough as the solution, a smooth one, and those of the `foci`.
    pub fn shares(&self, foci: &[Focus]) -> Vec<f64> {
        let sizes: Vec<f64> =
            (0..self.errors.len()).into_par_iter().map(|cell| cell_size(&self.mesh, cell)).collect_vec();
        let like_solution = normalised(self.errors.clone());
        let smooth = normalised(self.errors.iter().zip(&sizes).map(|(error, size)| error * size * size).collect());
        let mut shares = plus_scaled(&like_solution, 0.5, &smooth);
        for focus in foci {
            shares = plus_scaled(&shares, 1.0 / foci.len() as f64, &normalised(self.weighted_by(focus, &sizes)));
        }
        normalised(shares)
    }

    fn weighted_by(&self, focus: &Focus, sizes: &[f64]) -> Vec<f64> {
        match focus {
            Focus::Cells(cells) => {
                let mut weighted = vec![0.0; sizes.len()];
                cells.iter().for_each(|&cell| weighted[cell] = self.errors[cell]);
                weighted
            }
            &Focus::Peak(at) => {
                let nearness = |cell: usize| sizes[cell] / (distance(self.mesh.centre(cell), at) + sizes[cell]);
                (0..sizes.len()).map(|cell| nearness(cell).powi(4 + self.mesh.dimension as i32)).collect()
            }
            // The adjoint is Green's function or its derivative, and this is how its error falls off with distance.
            &Focus::Point { at, is_slope } => {
                let half_dimension = 0.5 * self.mesh.dimension as f64;
                let weight = |cell: usize| {
                    let reach = distance(self.mesh.centre(cell), at) + sizes[cell];
                    let resolved = (sizes[cell] / reach).powf(self.order as f64 + half_dimension);
                    self.errors[cell].sqrt() * resolved * reach.powf(f64::from(!is_slope) - half_dimension)
                };
                (0..sizes.len()).into_par_iter().map(weight).collect_vec()
            }
        }
    }
}

/// The longest diagonal of the smallest cell, as a share of the mesh's.
pub fn smallest_cell_share(mesh: &Mesh) -> f64 {
    let [low, high] = bounds(mesh.points.iter().copied());
    (0..mesh.cell_count()).map(|cell| cell_size(mesh, cell)).fold(f64::INFINITY, f64::min) / distance(low, high)
}
