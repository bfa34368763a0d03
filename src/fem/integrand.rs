//! Forms for each patch of a domain, and the loop that runs them over its items.

use super::domain::by_patch;
use super::kernel::{Batch, Kernel, Local};
use super::{Bindings, Domain, Form, Item, Patch};
use crate::error::Result;
use crate::formula::Symbol;
use crate::parallel::Spread;
use crate::ragged::ranges;
use crate::simd::LANES;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// The blocks do not depend on the number of threads, so neither do sums over them.
fn blocks(items: &[Item]) -> impl IndexedParallelIterator<Item = &[Item]> {
    ranges(items.len(), 64, 1024).into_par_iter().map(|block| &items[block])
}

pub struct Integrand {
    pub domain: Arc<Domain>,
    /// By patch. Where a patch has several forms, each with its own rule, each is a pass over the items.
    kernels: Vec<Vec<Kernel>>,
    /// How many of these each form has.
    pub matrices: usize,
    pub vectors: usize,
    totals: usize,
    symbols: Vec<Symbol>,
}

impl Integrand {
    /// `forms_of` is given each patch with its number. It may answer with an `Option`.
    pub fn new<F: IntoIterator<Item = Form>>(
        domain: &Arc<Domain>,
        forms_of: impl Fn(usize, &Patch) -> F + Sync,
    ) -> Self {
        let compile = |(number, patch): (usize, &Patch)| {
            let forms: Vec<Form> = forms_of(number, patch).into_iter().collect();
            (forms.iter().map(|form| Kernel::new(domain, patch, form)).collect(), forms)
        };
        let (kernels, forms): (Vec<Vec<Kernel>>, Vec<Vec<Form>>) =
            domain.patches.par_iter().enumerate().map(compile).collect_vec().into_iter().unzip();
        let counts = |form: &Form| [form.matrices.len(), form.vectors.len(), form.totals.len()];
        let [matrices, vectors, totals] = forms.iter().flatten().next().map_or([0; 3], counts);
        debug_assert!(forms.iter().flatten().all(|form| counts(form) == [matrices, vectors, totals]));
        let mut symbols: Vec<Symbol> =
            forms.iter().flatten().flat_map(Form::variables).map(|variable| variable.symbol).collect();
        symbols.sort_unstable();
        symbols.dedup();
        Self { domain: domain.clone(), kernels, matrices, vectors, totals, symbols }
    }

    pub fn uses(&self, symbol: Symbol) -> bool {
        self.symbols.contains(&symbol)
    }

    pub fn is_empty(&self) -> bool {
        self.kernels.iter().all(Vec::is_empty)
    }

    pub fn is_symmetric(&self) -> bool {
        self.kernels.iter().flatten().all(|kernel| kernel.symmetric)
    }

    /// Whether congruent cells and facets share their results, in every zone.
    pub fn reuses_cells(&self) -> bool {
        !self.domain.mesh().congruent.is_empty() && self.kernels.iter().flatten().all(|kernel| kernel.uniform)
    }

    /// Hands `work` each run of items of one patch, with its kernel, the index of its first item and a batch. Says
    /// whether any reaction was negative.
    #[inline(always)]
    pub(super) fn for_each_run(
        &self,
        state: &Bindings,
        items: &[Item],
        mut work: impl FnMut(&Kernel, usize, &[Item], &mut Batch) -> Result<()>,
    ) -> Result<bool> {
        let mut negative_reaction = false;
        for pass in 0..self.kernels.iter().map(Vec::len).max().unwrap_or(0) {
            let mut batches: Vec<Option<Batch>> = self.kernels.iter().map(|_| None).collect();
            let mut first = 0;
            for run in items.chunk_by(|a, b| a.patch == b.patch) {
                let patch = run[0].patch as usize;
                if let Some(kernel) = self.kernels[patch].get(pass) {
                    work(kernel, first, run, batches[patch].get_or_insert_with(|| kernel.batch(state)))?;
                }
                first += run.len();
            }
            negative_reaction |= batches.iter().flatten().any(|batch| batch.negative_reaction);
        }
        Ok(negative_reaction)
    }

    /// Hands each item that has a form to `visit`, in order, with its results. Says whether any reaction was negative.
    #[inline]
    pub fn visit(&self, state: &Bindings, items: &[Item], mut visit: impl FnMut(Item, &Local)) -> Result<bool> {
        let domain = &*self.domain;
        let congruent = &self.domain.mesh().congruent;
        let mut shared: FxHashMap<(*const Kernel, u32), Local> = FxHashMap::default();
        let mut local = Local::default();
        self.for_each_run(state, items, |kernel, _, run, batch| {
            if kernel.uniform && !congruent.is_empty() {
                let model_of = |item: &Item| congruent[domain.cell(*item)];
                for alike in run.chunk_by(|a, b| model_of(a) == model_of(b)) {
                    let model = model_of(&alike[0]);
                    let local = match shared.entry((kernel, model)) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(place) => {
                            kernel.integrate(domain, &[Item { row: model, ..alike[0] }], batch)?;
                            kernel.extract(batch, 0, &mut local);
                            place.insert(local.clone())
                        }
                    };
                    alike.iter().for_each(|&item| visit(item, local));
                }
                return Ok(());
            }
            for group in run.chunks(LANES) {
                kernel.integrate(domain, group, batch)?;
                for (lane, &item) in group.iter().enumerate() {
                    kernel.extract(batch, lane, &mut local);
                    visit(item, &local);
                }
            }
            Ok(())
        })
    }

    /// Folds blocks of items in parallel.
    pub fn fold<T: Send>(
        &self,
        state: &Bindings,
        items: &[Item],
        start: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, Item, &Local) + Sync,
    ) -> Result<Vec<T>> {
        let fold_block = |block: &[Item]| {
            let mut sum = start();
            self.visit(state, block, |item, local| add(&mut sum, item, local)).map(|_| sum)
        };
        let items = if self.is_empty() { &[] } else { items };
        blocks(items).map(fold_block).collect_vec().into_iter().collect()
    }

    /// What `take` appends for each item, in order.
    pub fn collect<T: Send>(
        &self,
        state: &Bindings,
        items: &[Item],
        take: impl Fn(&mut Vec<T>, Item, &Local) + Sync,
    ) -> Result<Vec<T>> {
        Ok(self.fold(state, items, Vec::new, take)?.into_iter().flatten().collect())
    }

    /// The forms' totals over the whole domain.
    pub fn totals(&self, state: &Bindings) -> Result<Vec<f64>> {
        let in_block = |block: &[Item]| {
            let mut sums = vec![0.0; self.totals];
            self.for_each_run(state, &by_patch(block), |kernel, _, run, batch| {
                for group in run.chunks(LANES) {
                    kernel.integrate(&self.domain, group, batch)?;
                    for (sum, total) in sums.iter_mut().zip(&batch.totals) {
                        *sum += total.0[..group.len()].iter().sum::<f64>();
                    }
                }
                Ok(())
            })?;
            Ok(sums)
        };
        let mut sums = vec![0.0; self.totals];
        for block in blocks(&self.domain.items).map(in_block).collect_vec() {
            sums.iter_mut().zip(block?).for_each(|(sum, term)| *sum += term);
        }
        Ok(sums)
    }
}
