//! Adds local matrices and vectors into one band of the system's rows.

use super::kernel::{Batch, Kernel, Local};
use super::layout::Band;
use super::{Assembler, Bindings, Constraints, Domain, Integrand, Item};
use crate::error::{Result, refuse};
use crate::ragged::{NONE, Ragged};
use crate::simd::LANES;
use crate::sparse::{C64, Number, largest};
use bytemuck::cast_slice_mut;

/// Entries whose places are loaded before any is added to, for the reason that `simd::GROUP` gives.
const GROUP: usize = 4;

/// One item's local matrices or vectors, wherever they lie.
struct Strided<'a> {
    reals: &'a mut [f64],
    /// From one entry to the next, and from one matrix or vector to the next.
    entry_stride: usize,
    part_stride: usize,
    parts: usize,
}

impl<'a> Strided<'a> {
    /// Among a kernel's results, of which each matrix or vector has `length` entries.
    #[inline(always)]
    fn of_lane(reals: &'a mut [f64], lane: usize, length: usize, parts: usize) -> Self {
        let reals = if parts == 0 { &mut [] } else { &mut reals[lane..][..(parts * length - 1) * LANES + 1] };
        Self { reals, entry_stride: LANES, part_stride: length * LANES, parts }
    }

    #[inline(always)]
    fn alternating(reals: &'a mut [f64], length: usize) -> Self {
        let parts = reals.len() / length;
        Self { reals, entry_stride: parts, part_stride: 1, parts }
    }

    #[inline(always)]
    fn part(&self, entry: usize, part: usize) -> f64 {
        self.reals[entry * self.entry_stride + part * self.part_stride]
    }

    #[inline(always)]
    fn number<S: Number>(&self, entry: usize) -> S {
        S::from_complex(C64::new(self.part(entry, 0), self.part(entry, S::FIELD.width() - 1)))
    }

    #[inline(always)]
    fn scale(&mut self, entry: usize, factor: f64) {
        for part in 0..self.parts {
            self.reals[entry * self.entry_stride + part * self.part_stride] *= factor;
        }
    }
}

/// The band's part of the matrix and of the vectors.
struct Sums<'a> {
    domain: &'a Domain,
    constraints: &'a Constraints,
    first_row: usize,
    /// Of its rows in the whole matrix, and the end.
    starts: &'a [usize],
    values: &'a mut [f64],
    vectors: &'a mut [f64],
    /// The parts of the given coefficients, whose columns go to the right-hand side. That keeps a symmetric matrix so.
    lift: &'a [&'a [f64]],
}

impl Sums<'_> {
    /// A copy that the compiler can keep in registers.
    #[inline(always)]
    fn reborrowed(&mut self) -> Sums<'_> {
        Sums { values: self.values, vectors: self.vectors, ..*self }
    }

    /// An unknown's place among the band's rows.
    #[inline(always)]
    fn row_of(&self, unknown: u32) -> Option<usize> {
        Some((unknown as usize).wrapping_sub(self.first_row)).filter(|&row| row < self.starts.len() - 1)
    }

    /// Turns an item's terms for its basis functions into those for the unknowns: ties weigh them, and the given
    /// columns move to the right-hand side. Of `rows`, those outside the band are not added to.
    #[inline(always)]
    fn constrain<S: Number>(&mut self, item: Item, rows: &[u32], matrix: &mut Strided, loads: &mut Strided) {
        let constraints = self.constraints;
        let size = rows.len();
        let dofs = &self.domain.dofs_of(item)[..size];
        if !constraints.is_plain() {
            for (row, &dof) in dofs.iter().enumerate() {
                loads.scale(row, constraints.weight(dof as usize));
                (0..size).for_each(|column| matrix.scale(row * size + column, constraints.weight(dof as usize)));
            }
        }
        if matrix.parts == 0 {
            return;
        }
        for (column, dof) in dofs.iter().map(|&dof| dof as usize).enumerate() {
            if let (Some(first), Some(last)) = (self.lift.first(), self.lift.last())
                && let value = S::from_complex(C64::new(first[dof], last[dof]))
                && !value.is_zero()
            {
                for (index, &unknown) in rows.iter().enumerate() {
                    if let Some(row) = self.row_of(unknown) {
                        cast_slice_mut::<f64, S>(self.vectors)[row] -=
                            matrix.number::<S>(index * size + column) * value;
                    }
                }
            }
            let weight = if constraints.is_fixed(dof) { 0.0 } else { constraints.weight(dof) };
            if weight != 1.0 {
                (0..size).for_each(|row| matrix.scale(row * size + column, weight));
            }
        }
    }

    /// `places` goes through the local matrix row after row.
    #[inline(always)]
    fn add<S: Number>(&mut self, rows: &[u32], places: &[impl Copy + Into<u32>], matrix: &Strided, loads: &Strided) {
        let size = rows.len();
        for (index, &unknown) in rows.iter().enumerate() {
            let Some(row) = self.row_of(unknown) else { continue };
            if matrix.parts > 0 {
                let sums = &mut cast_slice_mut::<f64, S>(self.values)[self.starts[row] - self.starts[0]..];
                let (groups, rest) = places[index * size..][..size].as_chunks::<GROUP>();
                for (number, &group) in groups.iter().enumerate() {
                    for lane in 0..GROUP {
                        sums[group[lane].into() as usize] += matrix.number(index * size + number * GROUP + lane);
                    }
                }
                for (lane, &place) in rest.iter().enumerate() {
                    sums[place.into() as usize] += matrix.number((index + 1) * size - rest.len() + lane);
                }
            }
            for vector in 0..loads.parts {
                self.vectors[row * loads.parts + vector] += loads.part(index, vector);
            }
        }
    }
}

pub struct Scatter<'a> {
    portrait: &'a Ragged,
    band: &'a Band,
    sums: Sums<'a>,
    /// Rows that repeat the one before are left for `copy_repeats`.
    skips_repeats: bool,
    /// Room for one item, where its places are not known.
    unknowns: [Vec<u32>; 2],
    terms: Vec<f64>,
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
        let first_row = band.rows.start;
        let starts = &portrait.starts[band.rows.start..=band.rows.end];
        let sums = Sums { domain, constraints, first_row, starts, values, vectors, lift };
        let (unknowns, terms, guesses) = Default::default();
        Self { portrait, band, sums, skips_repeats: false, unknowns, terms, guesses, lost_entry: false }
    }

    /// Says whether any reaction was negative.
    pub fn add_all(mut self, integrands: &[&Integrand], state: &Bindings) -> Result<bool> {
        let band = self.band;
        let mut negative_reaction = false;
        for (index, integrand) in integrands.iter().enumerate() {
            // Copying overwrites, so only the first integrand may do it.
            self.skips_repeats = index == 0 && integrand.reuses_cells();
            negative_reaction |= if !integrand.reuses_cells() && (integrand.matrices == 0 || band.places.is_some()) {
                integrand.for_each_run(state, &band.members.items, |kernel, first, run, batch| {
                    self.add_run(integrand, kernel, first, run, batch)
                })?
            } else {
                let items = if self.skips_repeats { &band.distinct_items } else { &band.members.items };
                integrand.visit(state, items, |item, local| match integrand.matrices {
                    2 => self.add_item::<C64>(item, local),
                    _ => self.add_item::<f64>(item, local),
                })?
            };
            if self.skips_repeats {
                self.copy_repeats();
            }
        }
        let name = &self.sums.domain.mesh().name;
        if self.lost_entry {
            refuse!("{name}: a term couples unknowns that this scheme keeps apart; use method = \"fem\"");
        }
        if !(largest(self.sums.values) + largest(self.sums.vectors)).is_finite() {
            refuse!(
                "{name}: the discrete system is not finite, although each coefficient is; scale the problem's units"
            );
        }
        Ok(negative_reaction)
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
        // With the counts known, the loops over the common elements' entries unroll.
        let add_lanes = match (kernel.size, integrand.matrices, integrand.vectors) {
            (3, 1, 1) => Self::add_lanes::<f64, 3, 1, 1>,
            (3, 1, 0) => Self::add_lanes::<f64, 3, 1, 0>,
            (3, 0, 2) => Self::add_lanes::<f64, 3, 0, 2>,
            (3, 2, 2) => Self::add_lanes::<C64, 3, 2, 2>,
            (4, 1, 1) => Self::add_lanes::<f64, 4, 1, 1>,
            (4, 1, 0) => Self::add_lanes::<f64, 4, 1, 0>,
            (4, 0, 2) => Self::add_lanes::<f64, 4, 0, 2>,
            (4, 2, 2) => Self::add_lanes::<C64, 4, 2, 2>,
            (6, 1, 1) => Self::add_lanes::<f64, 6, 1, 1>,
            (6, 2, 2) => Self::add_lanes::<C64, 6, 2, 2>,
            (10, 1, 1) => Self::add_lanes::<f64, 10, 1, 1>,
            (_, 2, _) => Self::add_lanes::<C64, 0, 0, 0>,
            _ => Self::add_lanes::<f64, 0, 0, 0>,
        };
        for (group, first) in run.chunks(LANES).zip((first..).step_by(LANES)) {
            kernel.integrate(self.sums.domain, group, batch)?;
            add_lanes(self, [kernel.size, integrand.matrices, integrand.vectors], first, group, batch);
        }
        Ok(())
    }

    /// `counts` are of an item's functions, matrices and vectors. The constants repeat them, unless `SIZE` is 0.
    fn add_lanes<S: Number, const SIZE: usize, const MATRICES: usize, const VECTORS: usize>(
        &mut self,
        counts: [usize; 3],
        first: usize,
        items: &[Item],
        batch: &mut Batch,
    ) {
        let [size, matrices, vectors] = if SIZE > 0 { [SIZE, MATRICES, VECTORS] } else { counts };
        let band = self.band;
        let mut sums = self.sums.reborrowed();
        let all_rows = band.members.unknowns_from(first);
        let is_plain = sums.constraints.is_plain();
        let all_places = match &band.places {
            Some(places) if matrices > 0 => places.from(first, size),
            _ => &[],
        };
        let fixed = sums.constraints.count() as u32;
        let entries = size * size * matrices.min(1);
        let [all_matrices, all_loads] = [&mut batch.matrix, &mut batch.vectors].map(|lanes| cast_slice_mut(lanes));
        for (lane, &item) in items.iter().enumerate() {
            let rows = &all_rows[lane * size..][..size];
            let places = &all_places[lane * entries..][..entries];
            let mut matrix = Strided::of_lane(all_matrices, lane, size * size, matrices);
            let mut loads = Strided::of_lane(all_loads, lane, size, vectors);
            if !is_plain || (matrices > 0 && rows.iter().fold(false, |any, &row| any | (row == fixed))) {
                sums.constrain::<S>(item, rows, &mut matrix, &mut loads);
            }
            sums.add::<S>(rows, places, &matrix, &loads);
        }
    }

    fn add_item<S: Number>(&mut self, item: Item, Local { matrix, vectors, .. }: &Local) {
        /// With the counts known, the loops over a brick's entries unroll.
        const BRICK: usize = 8;
        let dofs = self.sums.domain.dofs_of(item);
        let width = S::FIELD.width();
        if (dofs.len(), matrix.len(), vectors.len()) == (BRICK, BRICK * BRICK * width, BRICK * width) {
            self.add_local::<S>(item, &dofs[..BRICK], &matrix[..BRICK * BRICK * width], &vectors[..BRICK * width]);
        } else {
            self.add_local::<S>(item, dofs, matrix, vectors);
        }
    }

    #[inline(always)]
    fn add_local<S: Number>(&mut self, item: Item, dofs: &[u32], entries: &[f64], loads: &[f64]) {
        let size = dofs.len();
        let mut sums = self.sums.reborrowed();
        let repeats = &self.band.repeats[..];
        let [columns, rows] = &mut self.unknowns;
        let columns = first_of(columns, size);
        let rows = first_of(rows, size);
        let guesses = first_of(&mut self.guesses, size * size);
        let mut is_free = sums.constraints.is_plain();
        for index in 0..size {
            let unknown = sums.constraints.unknowns[dofs[index] as usize];
            let is_skipped = self.skips_repeats && sums.row_of(unknown).is_some_and(|row| repeats[row]);
            columns[index] = unknown;
            rows[index] = if is_skipped { NONE } else { unknown };
            is_free &= unknown != NONE;
        }
        for (index, entries) in bytemuck::cast_slice::<f64, S>(entries).chunks_exact(size).enumerate() {
            if sums.row_of(rows[index]).is_some() {
                let guesses = &mut guesses[index * size..][..size];
                self.lost_entry |= !search(self.portrait.row(rows[index] as usize), columns, entries, guesses);
            }
        }
        // The kernel's results may serve other items too.
        let terms = first_of(&mut self.terms, entries.len() + loads.len()).split_at_mut(entries.len());
        terms.0.copy_from_slice(entries);
        terms.1.copy_from_slice(loads);
        let mut matrix = Strided::alternating(terms.0, size * size);
        let mut loads = Strided::alternating(terms.1, size);
        if !is_free {
            sums.constrain::<S>(item, rows, &mut matrix, &mut loads);
        }
        sums.add::<S>(rows, guesses, &matrix, &loads);
    }

    fn copy_repeats(&mut self) {
        let Sums { values, vectors, starts, .. } = &mut self.sums;
        let rows = starts.len() - 1;
        let parts = values.len() / (starts[rows] - starts[0]).max(1);
        let count = vectors.len() / rows;
        let mut first = 0;
        for run in self.band.repeats.chunk_by(|_, &repeats| repeats) {
            let end = first + run.len();
            repeat_start(
                &mut values[(starts[first] - starts[0]) * parts..(starts[end] - starts[0]) * parts],
                run.len(),
            );
            repeat_start(&mut vectors[first * count..end * count], run.len());
            first = end;
        }
    }
}

/// Fills some equally long rows with copies of the first, twice as many at each step.
fn repeat_start(values: &mut [f64], rows: usize) {
    let mut filled = values.len() / rows;
    while filled < values.len() {
        let more = filled.min(values.len() - filled);
        values.copy_within(..more, filled);
        filled += more;
    }
}

/// The first `length` items, of which any that are new are zero.
#[inline(always)]
fn first_of<T: Copy + Default>(room: &mut Vec<T>, length: usize) -> &mut [T] {
    if room.len() < length {
        room.resize(length, T::default());
    }
    &mut room[..length]
}

/// Corrects the guesses at where some columns stand in a row. An entry that is fixed or zero may go anywhere, since it
/// adds nothing. Says whether all the others have a place.
#[inline(always)]
fn search<S: Number>(row: &[u32], columns: &[u32], entries: &[S], guesses: &mut [u32]) -> bool {
    let mut has_all = true;
    for ((guess, entry), &column) in guesses.iter_mut().zip(entries).zip(columns) {
        if column == NONE {
            *guess = 0;
        } else if row.get(*guess as usize) != Some(&column) {
            let found = row.binary_search(&column);
            has_all &= found.is_ok() || entry.is_zero();
            *guess = found.unwrap_or(0) as u32;
        }
    }
    has_all
}
