//! Sums integrands into the system over the unknowns.

use super::layout::{Band, Coupling, Layout};
use super::scatter::Scatter;
use super::{Bindings, Constraints, Domain, Integrand, Item};
use crate::error::Result;
use crate::parallel::Spread;
use crate::ragged::{split_lengths, zeros};
use crate::sparse::{Matrix, NumberKind};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub struct Assembled {
    pub matrix: Option<Matrix>,
    /// The vectors, with their entries alternating; a complex vector is two of them.
    pub vectors: Vec<f64>,
    pub symmetric: bool,
    /// Somewhere the matrix's reaction term is negative, so it may be indefinite.
    pub negative_reaction: bool,
}

impl Assembled {
    /// Adds the matrix of other terms of the same assembler.
    pub fn add_matrix(&mut self, other: &Self) {
        self.matrix = match (&self.matrix, &other.matrix) {
            (Some(own), Some(other)) => Some(own.plus(&[(1.0, other)])),
            (own, other) => own.clone().or(other.clone()),
        };
        self.symmetric &= other.symmetric;
        self.negative_reaction |= other.negative_reaction;
    }
}

/// A domain with its unknowns and the pattern of its matrices.
pub struct Assembler {
    pub domain: Arc<Domain>,
    pub constraints: Constraints,
    coupling: Coupling,
    layout: OnceLock<Layout>,
}

impl Assembler {
    pub fn new(domain: Arc<Domain>, constraints: Constraints, coupling: Coupling) -> Self {
        let assembler = Self::lazy(domain, constraints, coupling);
        assembler.keep_to(0..assembler.constraints.count());
        assembler
    }

    /// One that makes its pattern when a matrix is first assembled.
    pub fn lazy(domain: Arc<Domain>, constraints: Constraints, coupling: Coupling) -> Self {
        Self { domain, constraints, coupling, layout: OnceLock::new() }
    }

    /// Makes the pattern of these rows, unless there is one already. Matrices, and the vectors that are assembled with
    /// them, are then empty in all other rows.
    pub fn keep_to(&self, rows: Range<usize>) {
        crate::lazy::cached(&self.layout, || Layout::new(&self.domain, &self.constraints, self.coupling, rows));
    }

    /// Whether any of an item's coefficients is fixed.
    pub fn touches_fixed(&self, item: Item) -> bool {
        self.domain.dofs_of(item).iter().any(|&dof| self.constraints.is_fixed(dof as usize))
    }

    /// Sums integrands into one matrix and one set of vectors. `lift` holds the parts of the given coefficients whose
    /// columns are to move to the right-hand side, or nothing.
    pub fn assemble(&self, integrands: &[&Integrand], state: &Bindings, lift: &[&[f64]]) -> Result<Assembled> {
        if integrands.iter().any(|integrand| integrand.matrices > 0) {
            self.keep_to(0..self.constraints.count());
        }
        self.assemble_once(integrands, state, lift)
    }

    /// The same, but a pattern that it has to make is not kept, which frees its memory for the solver.
    pub fn assemble_once(&self, integrands: &[&Integrand], state: &Bindings, lift: &[&[f64]]) -> Result<Assembled> {
        debug_assert!(integrands.iter().all(|integrand| Arc::ptr_eq(&integrand.domain, &self.domain)));
        let unknowns = self.constraints.count();
        let matrices = integrands.iter().map(|integrand| integrand.matrices).max().unwrap_or(0);
        let vector_count = integrands.iter().map(|integrand| integrand.vectors).max().unwrap_or(0);
        let coupling = if matrices > 0 { self.coupling } else { Coupling::None };
        let layout = match self.layout.get() {
            Some(layout) if matrices > 0 || layout.rows.len() == unknowns => layout,
            _ => &Layout::new(&self.domain, &self.constraints, coupling, 0..unknowns),
        };
        let entries = layout.portrait.items.len() * matrices;
        crate::limits::check_memory(8.0 * entries as f64, "the matrix", "use a coarser mesh or a lower order")?;
        let mut values = zeros(entries);
        let mut vectors = zeros(unknowns * vector_count);
        let starts = &layout.portrait.starts;
        let entries_of = |band: &Band| (starts[band.rows.end] - starts[band.rows.start]) * matrices;
        let value_parts = split_lengths(&mut values, layout.bands.iter().map(entries_of));
        let own_vectors = &mut vectors[layout.rows.start * vector_count..layout.rows.end * vector_count];
        let vector_parts = split_lengths(own_vectors, layout.bands.iter().map(|band| band.rows.len() * vector_count));
        let fill = |((band, values), vectors): ((&Band, &mut [f64]), &mut [f64])| {
            Scatter::new(self, &layout.portrait, band, values, vectors, lift).add_all(integrands, state)
        };
        let outcomes: Vec<Result<bool>> =
            layout.bands.par_iter().zip(value_parts).zip(vector_parts).map(fill).spread().collect();
        let negative_reaction = outcomes.into_iter().collect::<Result<Vec<bool>>>()?.contains(&true);
        let field = if matrices == 2 { NumberKind::Complex } else { NumberKind::Real };
        let matrix = (matrices > 0).then(|| Matrix::new(layout.portrait.clone(), values, unknowns, field));
        let symmetric = integrands.iter().all(|integrand| integrand.is_symmetric());
        Ok(Assembled { matrix, vectors, symmetric, negative_reaction })
    }
}
