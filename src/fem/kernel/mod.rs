//! Integrates a form over several cells at once, one in each SIMD lane.

mod compile;
mod evaluator;
mod pullback;
mod samples;

pub use samples::rule_of;

use super::element::Components;
use super::{Bindings, Check, Domain, Item};
use crate::error::{Error, Result};
use crate::formula::Slot;
use crate::simd::{LANES, Lanes, widest};
use crate::text::show_number;
use evaluator::{Combination, Evaluator, Gatherer, combine};
use samples::{Sample, Table};

/// Reference components of the basis functions, each with the register of its coefficient.
type Weighted = Vec<(usize, Slot)>;
/// Test components, each with its trial components.
type Rows = Vec<(usize, Weighted)>;

/// A coefficient that is evaluated at a lattice of nodes and interpolated from there.
struct Interpolation {
    /// Where the kernel's own program wants the interpolant.
    slot: Option<Slot>,
    evaluator: Evaluator,
    value: Slot,
    /// The basis at the nodes.
    basis: Table,
    /// Each node's weight at each sample.
    weights: Vec<Vec<f64>>,
    /// For Newton: the formula's derivatives by the solution's components, and the left side's by the interpolant.
    slopes: Weighted,
    sensitivity: Weighted,
}

struct CompiledCheck {
    check: Check,
    slot: Slot,
    varies: bool,
    /// The values that a message gives beside the place.
    shown: Vec<(&'static str, Slot)>,
}

/// A form compiled for one patch.
pub struct Kernel {
    /// Basis functions in one item.
    pub size: usize,
    pub symmetric: bool,
    /// It gives the same on congruent cells.
    pub uniform: bool,
    gatherer: Gatherer,
    evaluator: Evaluator,
    /// Each entry of the matrices and of the vectors, as far as their coefficients are steady within a cell.
    matrix_tensor: Vec<Combination>,
    vector_tensor: Vec<Combination>,
    /// Whether anything varies within a cell.
    needs_samples: bool,
    samples: Vec<Sample>,
    basis: Table,
    /// The terms that vary.
    matrices: Vec<Rows>,
    vectors: Vec<Weighted>,
    totals: Vec<Slot>,
    values: Vec<Slot>,
    /// The first matrix's coefficient of the two values, unless it is known not to be negative.
    reaction: Option<Slot>,
    checks: Vec<CompiledCheck>,
    interpolations: Vec<Interpolation>,
}

/// A thread's working memory for one kernel, with the results for the last cells.
pub struct Batch<'a> {
    bound: Vec<&'a [f64]>,
    gathered: Vec<Lanes>,
    registers: Vec<Lanes>,
    interpolations: Vec<InterpolationBatch>,
    /// Two lists with an entry for each basis function.
    scratch: [Vec<Lanes>; 2],
    pub matrix: Vec<Lanes>,
    pub vectors: Vec<Lanes>,
    pub totals: Vec<Lanes>,
    values: Vec<Lanes>,
    /// The reaction term has been negative somewhere, so the matrix may be indefinite.
    pub negative_reaction: bool,
}

struct InterpolationBatch {
    registers: Vec<Lanes>,
    /// At each node: the value, and its derivative by each coefficient of the solution.
    nodes: Vec<(Lanes, Vec<Lanes>)>,
}

/// One item's results. Where there are several matrices or vectors, their entries alternate.
#[derive(Clone, Default)]
pub struct Local {
    pub matrix: Vec<f64>,
    pub vectors: Vec<f64>,
    pub totals: Vec<f64>,
    /// Point after point.
    pub values: Vec<f64>,
}

/// Where a check failed.
struct Fault {
    sample: usize,
    check: usize,
    lane: usize,
}

impl Kernel {
    pub fn batch<'a>(&self, state: &Bindings<'a>) -> Batch<'a> {
        let zeros = |count: usize| vec![Lanes::ZERO; count];
        let interpolation = |interpolation: &Interpolation| InterpolationBatch {
            registers: interpolation.evaluator.registers(state),
            nodes: vec![(Lanes::ZERO, zeros(self.size)); interpolation.basis.len()],
        };
        Batch {
            bound: self.gatherer.bind(state),
            gathered: zeros(self.gatherer.len),
            registers: self.evaluator.registers(state),
            interpolations: self.interpolations.iter().map(interpolation).collect(),
            scratch: [zeros(self.size), zeros(self.size)],
            matrix: zeros(self.matrix_tensor.len()),
            vectors: zeros(self.vector_tensor.len()),
            totals: zeros(self.totals.len()),
            values: zeros(self.values.len() * self.samples.len()),
            negative_reaction: false,
        }
    }

    /// Integrates over up to `LANES` items.
    pub fn integrate(&self, domain: &Domain, items: &[Item], batch: &mut Batch) -> Result<()> {
        let fault = widest!({
            self.gatherer.gather(domain, &batch.bound, items, &mut batch.gathered);
            let fault = self.accumulate(batch);
            if self.symmetric {
                self.mirror(&mut batch.matrix);
            }
            if domain.space.scales(0).is_some() && !self.is_scalar() {
                self.apply_scales(domain, items, batch);
            }
            fault
        });
        let Some(Fault { sample, check, lane }) = fault else { return Ok(()) };
        let CompiledCheck { check, slot, shown, .. } = &self.checks[check];
        let mesh = domain.mesh();
        let found = batch.registers[*slot].0[lane];
        let cell = domain.cell(items[lane.min(items.len() - 1)]);
        let mut place = mesh.show(mesh.frame(cell, self.samples[sample].point).position);
        for (name, slot) in shown {
            place += &format!(", {name} = {}", show_number(batch.registers[*slot].0[lane], 6));
        }
        let rule = match check.when_negative {
            Some(rule) if found.is_finite() => rule,
            _ => "it must be finite, so look for a division by zero, or a root or logarithm out of range",
        };
        Err(Error::input(format!("{}: it is {} at {place}; {rule}", check.value.origin, show_number(found, 6))))
    }

    /// Whether it has neither matrix nor vector.
    fn is_scalar(&self) -> bool {
        self.matrices.is_empty() && self.vectors.is_empty()
    }

    #[inline(always)]
    fn accumulate(&self, batch: &mut Batch) -> Option<Fault> {
        self.evaluator.enter_cells(&batch.gathered, &mut batch.registers);
        for (entry, terms) in batch.matrix.iter_mut().zip(&self.matrix_tensor) {
            *entry = combine(terms, &batch.registers);
        }
        for (entry, terms) in batch.vectors.iter_mut().zip(&self.vector_tensor) {
            *entry = combine(terms, &batch.registers);
        }
        batch.totals.fill(Lanes::ZERO);
        if !self.needs_samples {
            return self.finish_sample(0, self.samples.iter().map(|sample| sample.weight).sum(), batch);
        }
        self.evaluate_at_nodes(batch);
        for (index, sample) in self.samples.iter().enumerate() {
            for (interpolation, own) in self.interpolations.iter().zip(&batch.interpolations) {
                let Some(slot) = interpolation.slot else { continue };
                let weighted = own.nodes.iter().zip(&interpolation.weights[index]);
                batch.registers[slot] = weighted.fold(Lanes::ZERO, |sum, (node, &weight)| sum + node.0 * weight);
            }
            self.evaluator.move_to(index, &batch.gathered, &mut batch.registers);
            if let Some(fault) = self.finish_sample(index, sample.weight, batch) {
                return Some(fault);
            }
            self.add_varying_terms(index, sample.weight, batch);
        }
        None
    }

    /// Of symmetric matrices only the lower triangles are integrated.
    #[inline(always)]
    fn mirror(&self, matrices: &mut [Lanes]) {
        let size = self.size;
        for matrix in matrices.chunks_exact_mut(size * size) {
            for row in 0..size {
                for column in 0..row {
                    matrix[column * size + row] = matrix[row * size + column];
                }
            }
        }
    }

    /// Checks the registers, and takes the totals and values from them.
    #[inline(always)]
    fn finish_sample(&self, sample: usize, weight: f64, batch: &mut Batch) -> Option<Fault> {
        for (index, CompiledCheck { check, slot, .. }) in self.checks.iter().enumerate() {
            let values = batch.registers[*slot].0;
            if !values.iter().fold(true, |all, &value| all & passes(value, check)) {
                return values.iter().position(|&value| !passes(value, check)).map(|lane| Fault {
                    sample,
                    check: index,
                    lane,
                });
            }
        }
        if let Some(slot) = self.reaction {
            batch.negative_reaction |= batch.registers[slot].0.iter().fold(false, |any, &value| any | (value < 0.0));
        }
        for (total, &slot) in batch.totals.iter_mut().zip(&self.totals) {
            *total += batch.registers[slot] * weight;
        }
        for (value, &slot) in batch.values[sample * self.values.len()..].iter_mut().zip(&self.values) {
            *value = batch.registers[slot];
        }
        None
    }

    #[inline(always)]
    fn evaluate_at_nodes(&self, batch: &mut Batch) {
        for (interpolation, own) in self.interpolations.iter().zip(&mut batch.interpolations) {
            interpolation.evaluator.enter_cells(&batch.gathered, &mut own.registers);
            for (index, (value, slopes)) in own.nodes.iter_mut().enumerate() {
                interpolation.evaluator.move_to(index, &batch.gathered, &mut own.registers);
                *value = own.registers[interpolation.value];
                slopes.fill(Lanes::ZERO);
                add_weighted(slopes, &interpolation.slopes, &own.registers, 1.0, &interpolation.basis[index]);
            }
        }
    }

    #[inline(always)]
    fn add_varying_terms(&self, sample: usize, weight: f64, batch: &mut Batch) {
        let Batch { registers, scratch: [trials, tests], matrix, vectors, interpolations, .. } = batch;
        let size = self.size;
        let basis = &self.basis[sample][..];
        for (vector, terms) in vectors.chunks_exact_mut(size).zip(&self.vectors) {
            add_weighted(vector, terms, registers, weight, basis);
        }
        for (matrix, rows) in matrix.chunks_exact_mut(size * size).zip(&self.matrices) {
            for (test, terms) in rows {
                trials.fill(Lanes::ZERO);
                add_weighted(trials, terms, registers, weight, basis);
                for (row, (entries, function)) in matrix.chunks_exact_mut(size).zip(basis).enumerate() {
                    if function[*test] != 0.0 {
                        let entries = &mut entries[..if self.symmetric { row + 1 } else { size }];
                        add_scaled(entries, Lanes::splat(function[*test]), trials);
                    }
                }
            }
        }
        for (interpolation, own) in self.interpolations.iter().zip(interpolations) {
            if interpolation.sensitivity.is_empty() {
                continue;
            }
            tests.fill(Lanes::ZERO);
            add_weighted(tests, &interpolation.sensitivity, registers, weight, basis);
            trials.fill(Lanes::ZERO);
            for (node, &share) in own.nodes.iter().zip(&interpolation.weights[sample]) {
                add_scaled(trials, Lanes::splat(share), &node.1);
            }
            matrix
                .chunks_exact_mut(size)
                .zip(tests.iter())
                .for_each(|(entries, test)| add_scaled(entries, *test, trials));
        }
    }

    /// Turns results for the reference functions into those for the cells' own.
    #[inline(always)]
    fn apply_scales(&self, domain: &Domain, items: &[Item], batch: &mut Batch) {
        let scales = &mut batch.scratch[0];
        for lane in 0..LANES {
            let own = domain.space.scales(domain.cell(items[lane.min(items.len() - 1)])).unwrap_or_default();
            scales.iter_mut().zip(own.iter().cycle()).for_each(|(out, &scale)| out.0[lane] = scale);
        }
        for vector in batch.vectors.chunks_exact_mut(self.size) {
            vector.iter_mut().zip(&*scales).for_each(|(entry, &scale)| *entry = *entry * scale);
        }
        for (entries, &row_scale) in batch.matrix.chunks_exact_mut(self.size).zip(scales.iter().cycle()) {
            entries.iter_mut().zip(&*scales).for_each(|(entry, &scale)| *entry = *entry * (row_scale * scale));
        }
    }

    /// Copies out one lane's results.
    #[inline]
    pub fn extract(&self, batch: &Batch, lane: usize, local: &mut Local) {
        let alternate = |out: &mut Vec<f64>, lanes: &[Lanes], length: usize| {
            let parts = lanes.len() / length;
            out.resize(lanes.len(), 0.0);
            for (part, entries) in lanes.chunks_exact(length).enumerate() {
                entries.iter().enumerate().for_each(|(at, entry)| out[at * parts + part] = entry.0[lane]);
            }
        };
        alternate(&mut local.matrix, &batch.matrix, self.size * self.size);
        alternate(&mut local.vectors, &batch.vectors, self.size);
        for (out, lanes) in [(&mut local.totals, &batch.totals), (&mut local.values, &batch.values)] {
            out.clear();
            out.extend(lanes.iter().map(|lanes| lanes.0[lane]));
        }
    }
}

#[inline(always)]
fn passes(value: f64, check: &Check) -> bool {
    (value < f64::INFINITY) & (value >= if check.when_negative.is_some() { 0.0 } else { f64::MIN })
}

#[inline(always)]
fn add_scaled(sums: &mut [Lanes], factor: Lanes, terms: &[Lanes]) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

/// Adds to each basis function's sum its components times their coefficients, times `weight`.
#[inline(always)]
fn add_weighted(sums: &mut [Lanes], terms: &Weighted, registers: &[Lanes], weight: f64, basis: &[Components]) {
    for &(component, slot) in terms {
        let factor = registers[slot] * weight;
        for (sum, function) in sums.iter_mut().zip(basis) {
            *sum += factor * function[component];
        }
    }
}
