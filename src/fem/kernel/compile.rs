//! From a form to a kernel.
//!
//! A term whose coefficient is the same throughout a cell is integrated once, on the reference cell. Only the others are
//! summed sample by sample.

use super::evaluator::{Combination, Evaluator, Gatherer, Tables};
use super::pullback::{Pullback, reference, reference_component};
use super::samples::{Sample, Table, tabulate};
use super::{CompiledCheck, Interpolation, Kernel, Rows, Weighted};
use crate::fem::form::{bilinear_coefficients, coefficients};
use crate::fem::symbols::{CENTRE, NORMAL, POSITION, TEST, TRIAL, component};
use crate::fem::{Check, Domain, Form, Interpolant, Partner, Patch};
use crate::formula::{Expr, Program, Slot, Variable};
use crate::mesh::lagrange;
use crate::mesh::shape::position as lattice_position;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeMap;

/// Of the largest entry of a reference tensor: what is smaller is the rounding of a zero.
const ROUNDING: f64 = 1e-15;

/// Coefficients by their test and trial components.
type Bilinear = BTreeMap<(usize, usize), Expr>;

struct Compiler<'a> {
    pullback: &'a Pullback,
    samples: &'a [Sample],
    basis: &'a Table,
    tables: &'a Tables<'a>,
    known_to_vary: RefCell<FxHashMap<Variable, bool>>,
    program: Program,
}

/// Makes a matrix's halves one and the same if they are equal, and says whether they were.
fn symmetrise(terms: &mut [(usize, usize, Expr)]) -> bool {
    let mirror = |test: usize, trial: usize| terms.iter().position(|other| (other.0, other.1) == (trial, test));
    let Some(mirrors) = terms.iter().map(|term| mirror(term.0, term.1)).collect::<Option<Vec<usize>>>() else {
        return false;
    };
    let lower = || mirrors.iter().copied().enumerate().filter(|(own, mirror)| own > mirror);
    let symmetric = lower().all(|(own, mirror)| terms[own].2.agrees_with(&terms[mirror].2));
    if symmetric {
        lower().for_each(|(own, mirror)| terms[own].2 = terms[mirror].2.clone());
    }
    symmetric
}

impl Compiler<'_> {
    fn varies(&self, expr: &Expr) -> bool {
        let mut known = self.known_to_vary.borrow_mut();
        expr.variables().iter().any(|&variable| *known.entry(variable).or_insert_with(|| self.tables.varies(variable)))
    }

    fn compile(&mut self, physical: &Expr) -> Slot {
        self.program.compile(&self.pullback.apply(physical))
    }

    /// A matrix's terms on the reference cell: those that are steady within a cell, and those that vary.
    fn reference_terms(&self, physical: &[(usize, usize, Expr)], symmetric: bool) -> [Bilinear; 2] {
        // Terms with one coefficient, as a scalar lambda's three, have their geometry summed first.
        let mut by_coefficient: Vec<(&Expr, Bilinear)> = Vec::new();
        for (test, trial, coefficient) in physical {
            let place = by_coefficient.iter().position(|known| known.0 == coefficient).unwrap_or_else(|| {
                by_coefficient.push((coefficient, Bilinear::new()));
                by_coefficient.len() - 1
            });
            let trial_factors = self.pullback.factors(TRIAL, *trial);
            for (a, left) in self.pullback.factors(TEST, *test) {
                for (b, right) in trial_factors.iter().filter(|(b, _)| !symmetric || *b <= a) {
                    let sum = by_coefficient[place].1.entry((a, *b)).or_default();
                    *sum = &*sum + &left * right;
                }
            }
        }
        let mut split = [Bilinear::new(), Bilinear::new()];
        for (coefficient, geometry) in by_coefficient {
            let coefficient = self.pullback.apply(coefficient) * &self.pullback.measure;
            for (components, factor) in geometry {
                let term = &coefficient * factor;
                let sum = split[usize::from(self.varies(&term))].entry(components).or_default();
                *sum = &*sum + term;
            }
        }
        if !symmetric {
            return split;
        }
        for terms in &mut split {
            let mirrored: Bilinear = terms.iter().map(|(&(a, b), term)| ((b, a), term.clone())).collect();
            terms.extend(mirrored);
        }
        split
    }

    /// For each local entry, the steady coefficients' registers with the integrals that multiply them.
    fn reference_tensor(&mut self, steady: &Bilinear, symmetric: bool) -> Vec<Combination> {
        let size = self.basis[0].len();
        let mut by_slot: BTreeMap<Slot, Vec<f64>> = BTreeMap::new();
        for (&(a, b), term) in steady {
            let integrals = by_slot.entry(self.program.compile(term)).or_insert_with(|| vec![0.0; size * size]);
            for (sample, functions) in self.samples.iter().zip(self.basis) {
                for (row, test) in integrals.chunks_exact_mut(size).zip(functions).filter(|pair| pair.1[a] != 0.0) {
                    row.iter_mut().zip(functions).for_each(|(sum, trial)| *sum += sample.weight * test[a] * trial[b]);
                }
            }
        }
        let mut tensor = vec![Combination::new(); size * size];
        for (slot, integrals) in by_slot {
            let least = ROUNDING * integrals.iter().fold(0.0, |most: f64, integral| most.max(integral.abs()));
            for (entry, integral) in integrals.into_iter().enumerate() {
                if integral.abs() > least && (!symmetric || entry % size <= entry / size) {
                    tensor[entry].push((slot as u32, integral));
                }
            }
        }
        tensor
    }

    fn rows(&mut self, varying: &Bilinear) -> Rows {
        let mut rows: Rows = Vec::new();
        for (&(a, b), term) in varying {
            if rows.last().is_none_or(|row| row.0 != a) {
                rows.push((a, Vec::new()));
            }
            let last = rows.len() - 1;
            rows[last].1.push((b, self.program.compile(term)));
        }
        rows
    }

    /// A linear form's coefficients by reference component, with the measure.
    fn linear_terms(&self, form: &Expr) -> BTreeMap<usize, Expr> {
        let mut terms: BTreeMap<usize, Expr> = BTreeMap::new();
        for (test, coefficient) in coefficients(form, TEST) {
            let coefficient = self.pullback.apply(&coefficient) * &self.pullback.measure;
            for (a, factor) in self.pullback.factors(TEST, test) {
                let sum = terms.entry(a).or_default();
                *sum = &*sum + &coefficient * factor;
            }
        }
        terms
    }

    /// A vector's reference tensor, and its terms that vary.
    fn vector(&mut self, form: &Expr) -> (Vec<Combination>, Weighted) {
        let mut tensor = vec![Combination::new(); self.basis[0].len()];
        let mut varying = Vec::new();
        for (a, term) in self.linear_terms(form) {
            let slot = self.program.compile(&term);
            if self.varies(&term) {
                varying.push((a, slot));
                continue;
            }
            for (function, terms) in tensor.iter_mut().enumerate() {
                let integral: f64 =
                    self.samples.iter().zip(self.basis).map(|(sample, at)| sample.weight * at[function][a]).sum();
                terms.extend((integral != 0.0).then_some((slot as u32, integral)));
            }
        }
        (tensor, varying)
    }

    fn check(&mut self, check: &Check) -> CompiledCheck {
        let expr = &check.value.expr;
        let is_shown = |variable: &&Variable| {
            variable.component == 0 && (variable.symbol.is_function || variable.symbol == crate::fem::symbols::TIME)
        };
        let shown = expr
            .variables()
            .iter()
            .filter(is_shown)
            .map(|variable| (variable.symbol.name, self.compile(&(*variable).into())));
        CompiledCheck {
            shown: shown.collect(),
            slot: self.compile(expr),
            varies: self.varies(&self.pullback.apply(expr)),
            check: check.clone(),
        }
    }
}

fn is_second_partial(variable: Variable) -> bool {
    variable.symbol.is_function && (component::SECOND_PARTIALS..component::PARTNER).contains(&variable.component)
}

fn is_alike_on_congruent_cells(domain: &Domain, form: &Form) -> bool {
    let is_local = |Variable { symbol, .. }: Variable| {
        [POSITION, NORMAL, CENTRE].contains(&symbol) || (symbol.is_function && ![TEST, TRIAL].contains(&symbol))
    };
    !form.variables().any(is_local) && domain.space.scales(0).is_none() && !domain.space.interpolates_flux
}

/// A program for an interpolated formula, with the registers of its value and of its derivatives by the solution.
fn compile_interpolant(interpolant: &Interpolant, pullback: &Pullback) -> (Program, Slot, Weighted) {
    let mut program = Program::default();
    let expr = pullback.apply(&interpolant.expr);
    let mut slopes = Vec::new();
    if let Some((function, _)) = interpolant.sensitivity {
        let parts = expr.variables().iter().filter(|variable| variable.symbol == function);
        for part in parts.filter_map(|&variable| reference_component(variable)) {
            slopes.push((part, program.compile(&expr.derivative(reference(function, part)))));
        }
    }
    let value = program.compile(&expr);
    (program, value, slopes)
}

impl Kernel {
    pub fn new(domain: &Domain, patch: &Patch, form: &Form) -> Self {
        let own = patch.element.nodes().len();
        let size = own
            + match patch.partner {
                Partner::None => 0,
                Partner::Shared => 1,
                Partner::Opposite => own,
            };
        let pullback = Pullback::new(&domain.space, patch, form);
        let gatherer = Gatherer::new(domain, patch, form, size);
        let samples = Sample::of_form(patch, form, &pullback, gatherer.highest_order().max(patch.element.order()));
        let second = form.variables().any(is_second_partial);
        let basis = tabulate(patch.element, patch.partner, &samples, second);
        let tables = Tables::new(domain, patch, &gatherer, &samples, pullback.affine, second);
        let mut compiler = Compiler {
            pullback: &pullback,
            samples: &samples,
            basis: &basis,
            tables: &tables,
            known_to_vary: RefCell::default(),
            program: Program::default(),
        };

        let mut physical: Vec<_> = form.matrices.iter().map(bilinear_coefficients).collect();
        let symmetric = form.interpolants.iter().all(|interpolant| interpolant.sensitivity.is_none())
            && physical.iter_mut().all(|terms| symmetrise(terms));
        let mut matrix_tensor = Vec::new();
        let mut matrices = Vec::new();
        for terms in &physical {
            let [steady, varying] = compiler.reference_terms(terms, symmetric);
            matrix_tensor.extend(compiler.reference_tensor(&steady, symmetric));
            matrices.push(compiler.rows(&varying));
        }
        let reaction = physical.first().and_then(|terms| terms.iter().find(|term| (term.0, term.1) == (0, 0)));
        let reaction = reaction.map(|term| &term.2).filter(|term| !term.constant().is_some_and(|value| value >= 0.0));
        let (vector_tensors, vectors): (Vec<_>, Vec<_>) =
            form.vectors.iter().map(|vector| compiler.vector(vector)).unzip();
        let totals: Vec<Expr> = form.totals.iter().map(|total| pullback.apply(total) * &pullback.measure).collect();
        let is_open = |check: &&Check| !check.value.expr.constant().is_some_and(|value| super::passes(value, check));
        let checks: Vec<CompiledCheck> =
            form.checks.iter().filter(is_open).map(|check| compiler.check(check)).collect();
        let sensitivity = |interpolant: &Interpolant| {
            let terms =
                interpolant.sensitivity.as_ref().map(|(_, form)| compiler.linear_terms(form)).unwrap_or_default();
            terms.into_iter().map(|(a, term)| (a, compiler.program.compile(&term))).collect()
        };
        let sensitivities: Vec<Weighted> = form.interpolants.iter().map(sensitivity).collect();
        let needs_samples = matrices.iter().any(|rows| !rows.is_empty())
            || vectors.iter().any(|terms| !terms.is_empty())
            || totals.iter().any(|total| compiler.varies(total))
            || checks.iter().any(|check| check.varies)
            || !form.values.is_empty()
            || !form.interpolants.is_empty();
        let reaction = reaction.map(|term| compiler.compile(term));
        let totals = totals.iter().map(|total| compiler.program.compile(total)).collect();
        let values = form.values.iter().map(|value| compiler.compile(value)).collect();
        let evaluator = Evaluator::new(compiler.program, &tables);

        let interpolation = |(interpolant, sensitivity): (&Interpolant, Weighted)| {
            let lattice = lagrange(patch.element.shape(), interpolant.order);
            let nodes: Vec<Sample> =
                lattice.nodes.iter().map(|&node| Sample::at(lattice_position(node, lattice.order))).collect();
            let tables = Tables::new(domain, patch, &gatherer, &nodes, pullback.affine, second);
            let (program, value, slopes) = compile_interpolant(interpolant, &pullback);
            Interpolation {
                slot: evaluator.slot_of(interpolant.variable),
                value,
                evaluator: Evaluator::new(program, &tables),
                basis: tabulate(patch.element, patch.partner, &nodes, second),
                weights: samples.iter().map(|sample| lattice.jets(sample.point).map(|jet| jet[0]).collect()).collect(),
                slopes,
                sensitivity,
            }
        };
        let interpolations = form.interpolants.iter().zip(sensitivities).map(interpolation).collect();
        Self {
            size,
            symmetric,
            uniform: is_alike_on_congruent_cells(domain, form),
            matrix_tensor,
            vector_tensor: vector_tensors.concat(),
            needs_samples,
            matrices,
            vectors,
            totals,
            values,
            reaction,
            checks,
            interpolations,
            evaluator,
            gatherer,
            samples,
            basis,
        }
    }
}
