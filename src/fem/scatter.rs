//! Adds local matrices and vectors into one band of the system's rows.

use super::kernel::{Batch, Kernel, Local};
use super::layout::Band;
use super::{Assembler, Constraints, Domain, Integrand, Item, State};
use crate::error::{Result, refuse};
use crate::ragged::{NONE, Ragged};
use crate::simd::{LANES, widest};
use crate::sparse::{C64, Number, largest};
use bytemuck::{cast_slice, cast_slice_mut};

/// Entries whose places are loaded before any is added to, for the reason that `pattern` gives.
const GROUP: usize = 4;

/// What becomes of one of an item's basis functions.
#[derive(Clone, Copy, Default)]
struct Target {
    /// Among the band's rows, or `NONE` if it is not to be added to.
    row: u32,
    /// Of that row's entries, among the band's.
    start: u32,
    /// Its multiple of its unknown, which is 0 if it is fixed.
    weight: f64,
}

/// The band's part of the matrix and of the vectors.
struct Sums<'a> {
    values: &'a mut [f64],
    vectors: &'a mut [f64],
    /// The parts of the given coefficients, whose columns go to the right-hand side. That keeps a symmetric matrix so.
    lift: &'a [&'a [f64]],
}

impl Sums<'_> {
    /// Adds to one of `count` vectors.
    #[inline(always)]
    fn add_load(&mut self, targets: &[Target], vector: usize, count: usize, load: impl Fn(usize) -> f64) {
        for (index, target) in targets.iter().enumerate().filter(|(_, target)| target.row != NONE) {
            self.vectors[target.row as usize * count + vector] += target.weight * load(index);
        }
    }

    /// `places` and `entry` go through the local matrix row after row.
    #[inline(always)]
    fn add_entries<S: Number, P: Copy + Into<u32>>(
        &mut self,
        targets: &[Target],
        places: &[P],
        entry: impl Fn(usize) -> S,
    ) {
        let (values, size) = (cast_slice_mut::<f64, S>(self.values), targets.len());
        for (row, target) in targets.iter().enumerate().filter(|(_, target)| target.row != NONE) {
            let (sums, places) = (&mut values[target.start as usize..], &places[row * size..][..size]);
            let term = |column: usize| {
                entry(row * size + column) * S::Real::from_f64(target.weight * targets[column].weight)
            };
            let (groups, rest) = places.as_chunks::<GROUP>();
            for (index, &group) in groups.iter().enumerate() {
                let terms: [S; GROUP] = std::array::from_fn(|lane| term(index * GROUP + lane));
                for lane in 0..GROUP {
                    sums[group[lane].into() as usize] += terms[lane];
                }
            }
            for (lane, &place) in rest.iter().enumerate() {
                sums[place.into() as usize] += term(size - rest.len() + lane);
            }
        }
    }

    #[inline(always)]
    fn subtract_lift<S: Number>(&mut self, targets: &[Target], dofs: &[u32], entry: impl Fn(usize) -> S) {
        let (Some(first), Some(last)) = (self.lift.first(), self.lift.last()) else { return };
        for (column, &dof) in dofs.iter().enumerate() {
            let value = C64::new(first[dof as usize], last[dof as usize]);
            if value == C64::ZERO {
                continue;
            }
            for (row, target) in targets.iter().enumerate().filter(|(_, target)| target.row != NONE) {
                cast_slice_mut::<f64, S>(self.vectors)[target.row as usize] -=
                    entry(row * dofs.len() + column) * S::from_complex(value * target.weight);
            }
        }
    }
}

pub struct Scatter<'a> {
    domain: &'a Domain,
    constraints: &'a Constraints,
    portrait: &'a Ragged,
    band: &'a Band,
    sums: Sums<'a>,
    /// Rows that repeat the one before are left for `copy_repeats`.
    skips_repeats: bool,
    /// Of the present items' functions.
    targets: Vec<Target>,
    /// Where in its row each local entry went last time, which on a grid is nearly always where it goes now.
    guesses: Vec<u32>,
    /// An entry that is not zero had no place in the pattern.
    lost_entry: bool,
}

impl<'a> Scatter<'a> {
    pub fn new(
        Assembler { domain, constraints, .. }: &'a Assembler,
        portrait: &'a Ragged,
        band: &'a Band,
        values: &'a mut [f64],
        vectors: &'a mut [f64],
        lift: &'a [&'a [f64]],
    ) -> Self {
        let (sums, targets, guesses) = (Sums { values, vectors, lift }, Vec::new(), Vec::new());
        Self { domain, constraints, portrait, band, sums, skips_repeats: false, targets, guesses, lost_entry: false }
    }

    /// Says whether any reaction was negative.
    pub fn add_all(mut self, integrands: &[&Integrand], state: &State) -> Result<bool> {
        let (band, mut negative_reaction) = (self.band, false);
        for (index, integrand) in integrands.iter().enumerate() {
            // Copying overwrites, so only the first integrand may do it.
            self.skips_repeats = index == 0 && integrand.reuses_cells();
            negative_reaction |= if !integrand.reuses_cells() && (integrand.matrices == 0 || band.places.is_some()) {
                let add_run = |kernel: &Kernel, first: usize, run: &[Item], batch: &mut Batch| {
                    self.add_run(integrand, kernel, first, run, batch)
                };
                integrand.for_each_run(state, &band.items, add_run)?
            } else {
                let items = if self.skips_repeats { &band.distinct_items } else { &band.items };
                integrand.visit(state, items, |item, local| match integrand.matrices {
                    2 => self.add_item::<C64>(item, local),
                    _ => self.add_item::<f64>(item, local),
                })?
            };
            if self.skips_repeats {
                self.copy_repeats();
            }
        }
        let name = &self.domain.mesh().name;
        if self.lost_entry {
            refuse!("{name}: a term couples unknowns that this scheme keeps apart; use method = \"fem\"");
        }
        if !(largest(self.sums.values) + largest(self.sums.vectors)).is_finite() {
            refuse!("{name}: the discrete system is not finite, although each coefficient is; scale the problem's units");
        }
        Ok(negative_reaction)
    }

    /// Finds the targets of some items that have `size` functions each.
    #[inline(always)]
    fn aim(&mut self, items: &[Item], size: usize) {
        let (rows, constraints) = (&self.band.rows, self.constraints);
        let (starts, unknowns) = (&self.portrait.starts[rows.start..=rows.end], &constraints.unknowns[..]);
        self.targets.resize(self.targets.len().max(items.len() * size), Target::default());
        for (targets, &item) in self.targets.chunks_exact_mut(size).zip(items) {
            for (target, &dof) in targets.iter_mut().zip(&self.domain.dofs_of(item)[..size]) {
                let unknown = unknowns[dof as usize];
                let row = (unknown as usize).wrapping_sub(rows.start).min(rows.len());
                *target = Target {
                    row: if row < rows.len() { row as u32 } else { NONE },
                    start: (starts[row] - starts[0]) as u32,
                    weight: std::hint::select_unpredictable(unknown == NONE, 0.0, constraints.weight(dof as usize)),
                };
            }
        }
    }

    /// Straight from the kernel's lanes. The run begins with the band's item of index `first`.
    fn add_run(
        &mut self,
        integrand: &Integrand,
        kernel: &Kernel,
        first: usize,
        run: &[Item],
        batch: &mut Batch,
    ) -> Result<()> {
        for (group, first) in run.chunks(LANES).zip((first..).step_by(LANES)) {
            kernel.integrate(self.domain, group, batch)?;
            // With the size known, the loops over the common elements' entries unroll.
            match (integrand.matrices, kernel.size) {
                (2, 3) => self.add_lanes::<C64, 3>(3, first, group, batch),
                (2, 4) => self.add_lanes::<C64, 4>(4, first, group, batch),
                (2, 6) => self.add_lanes::<C64, 6>(6, first, group, batch),
                (2, size) => self.add_lanes::<C64, 0>(size, first, group, batch),
                (_, 3) => self.add_lanes::<f64, 3>(3, first, group, batch),
                (_, 4) => self.add_lanes::<f64, 4>(4, first, group, batch),
                (_, 6) => self.add_lanes::<f64, 6>(6, first, group, batch),
                (_, 10) => self.add_lanes::<f64, 10>(10, first, group, batch),
                (_, size) => self.add_lanes::<f64, 0>(size, first, group, batch),
            }
        }
        Ok(())
    }

    /// `SIZE` is `size`, or 0 for any.
    #[inline(never)]
    fn add_lanes<S: Number, const SIZE: usize>(&mut self, size: usize, first: usize, items: &[Item], batch: &Batch) {
        widest!({
            let size = if SIZE > 0 { SIZE } else { size };
            self.aim(items, size);
            let each_lane = || self.targets.chunks_exact(size).zip(0..items.len().min(LANES));
            let count = batch.vectors.len() / size;
            for (vector, loads) in batch.vectors.chunks_exact(size).enumerate() {
                for (targets, lane) in each_lane() {
                    self.sums.add_load(targets, vector, count, |index| loads[index].0[lane]);
                }
            }
            if let Some(places) = self.band.places.as_ref().filter(|_| !batch.matrix.is_empty()) {
                let real = &batch.matrix[..size * size];
                let imaginary = &batch.matrix[batch.matrix.len() - size * size..][..size * size];
                for ((targets, lane), places) in each_lane().zip(places.from(first, size).chunks_exact(size * size)) {
                    let entry = |at: usize| S::from_complex(C64::new(real[at].0[lane], imaginary[at].0[lane]));
                    self.sums.add_entries(targets, places, entry);
                    if !self.sums.lift.is_empty() {
                        self.sums.subtract_lift(targets, self.domain.dofs_of(items[lane]), entry);
                    }
                }
            }
        })
    }

    fn add_item<S: Number>(&mut self, item: Item, local: &Local) {
        let (dofs, entries): (_, &[S]) = (self.domain.dofs_of(item), cast_slice(&local.matrix));
        let (size, count) = (dofs.len(), local.vectors.len() / dofs.len());
        self.aim(&[item], size);
        for target in self.targets[..size].iter_mut().filter(|_| self.skips_repeats) {
            if self.band.repeats.get(target.row as usize) == Some(&true) {
                target.row = NONE;
            }
        }
        for vector in 0..count {
            self.sums.add_load(&self.targets[..size], vector, count, |index| local.vectors[index * count + vector]);
        }
        if !entries.is_empty() {
            self.search(dofs, entries);
            self.sums.add_entries(&self.targets[..size], &self.guesses, |at| entries[at]);
            self.sums.subtract_lift(&self.targets[..size], dofs, |at| entries[at]);
        }
    }

    /// Corrects the guesses. An entry that has no place is zero, or is fixed and has no weight, so it may go anywhere.
    fn search<S: Number>(&mut self, dofs: &[u32], entries: &[S]) {
        let (size, unknowns) = (dofs.len(), &self.constraints.unknowns[..]);
        self.guesses.resize(self.guesses.len().max(size * size), 0);
        let rows = self.targets.iter().zip(self.guesses.chunks_exact_mut(size).zip(entries.chunks_exact(size)));
        for (target, (guesses, entries)) in rows.filter(|(target, _)| target.row != NONE) {
            let columns = self.portrait.row(self.band.rows.start + target.row as usize);
            for ((guess, entry), &dof) in guesses.iter_mut().zip(entries).zip(dofs) {
                let column = unknowns[dof as usize];
                if column == NONE {
                    *guess = 0;
                } else if columns.get(*guess as usize) != Some(&column) {
                    let found = columns.binary_search(&column);
                    self.lost_entry |= found.is_err() && !entry.is_zero();
                    *guess = found.unwrap_or(0) as u32;
                }
            }
        }
    }

    fn copy_repeats(&mut self) {
        let (rows, Sums { values, vectors, .. }) = (&self.band.rows, &mut self.sums);
        let starts = &self.portrait.starts[rows.start..=rows.end];
        let (parts, count) = (values.len() / (starts[rows.len()] - starts[0]).max(1), vectors.len() / rows.len());
        for (row, _) in self.band.repeats.iter().enumerate().filter(|(_, repeats)| **repeats) {
            let [before, start] = [row - 1, row].map(|row| (starts[row] - starts[0]) * parts);
            values.copy_within(before..start, start);
            (row * count..(row + 1) * count).for_each(|entry| vectors[entry] = vectors[entry - count]);
        }
    }
}
