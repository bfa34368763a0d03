//! The problems whose inflows are the columns of the matrix between terminals.

use super::{BoundaryEntry, Condition, Material, Model, Scalar};
use crate::error::{Result, refuse};
use crate::formula::Coefficient;
use crate::mesh::Facet;
use crate::physics::{Boundaries, Discretised, Pair, Regime, Selector};
use std::sync::Arc;

/// A boundary whose value may be set to 1.
#[derive(Clone, Debug)]
pub struct Terminal {
    pub name: String,
    pub boundary: Boundaries,
}

/// The same kind of condition with a plain value. One that has no value gets no flux.
fn with_value(condition: &Condition, value: f64) -> Condition {
    let value = [Coefficient::default().with(value.into()), Coefficient::default()];
    match condition.clone() {
        Condition::Dirichlet(_) => Condition::Dirichlet(value),
        Condition::Robin { beta, rate, .. } => Condition::Robin { beta, rate, outside: value, inflow: Pair::default() },
        Condition::Neumann(_) => Condition::Neumann(Pair::default()),
        floating @ Condition::Floating(_) => floating,
    }
}

/// The model with all of its data zero.
fn without_data(model: &Model) -> Model {
    let mut model = Model { point_sources: Vec::new(), terminals: Vec::new(), manufactured: false, ..model.clone() };
    for material in &mut model.materials {
        *material = Material { source: Pair::default(), g: Default::default(), exact: None, ..material.clone() };
    }
    model.floating.iter_mut().for_each(|conductor| conductor.inflow = Pair::default());
    model.periodic.iter_mut().for_each(|periodic| periodic.jump = Pair::default());
    model
}

impl Model {
    /// The steady problem that the impressed flux alone drives, as magnets at rest do. `None` if there is no such flux.
    pub(super) fn with_impressed_flux_alone(&self) -> Option<Self> {
        let mut impressed = self.materials.iter().flat_map(|material| material.impressed_flux.iter().flatten());
        if impressed.all(|component| component.expr.is_zero()) {
            return None;
        }
        let mut model = Self { regime: Regime::Steady, driven_totals: Vec::new(), ..without_data(self) };
        for material in &mut model.materials {
            material.velocity = Default::default();
            material.drive = None;
        }
        for entry in &mut model.boundaries {
            entry.condition = with_value(&entry.condition, 0.0);
        }
        Some(model)
    }
}

/// For each terminal, the problem with its value at 1 and all other data zero. In each, a terminal's flux has its name.
pub fn cases(scalar: &Scalar) -> Result<Vec<Scalar>> {
    let model = &scalar.model;
    let mesh = &scalar.space().mesh;
    let facets: Vec<Vec<Facet>> =
        model.terminals.iter().map(|terminal| scalar.facets_of(&terminal.boundary)).collect::<Result<_>>()?;
    let terminals_at = |facet: &Facet| {
        (0..facets.len()).filter(|&own| facets[own].binary_search(facet).is_ok()).collect::<Vec<usize>>()
    };
    // Each entry is divided among the terminals.
    let mut parts = Vec::new();
    let mut covered = vec![0; facets.len()];
    for (entry, own) in model.boundaries.iter().zip(&scalar.entry_facets) {
        let has_value = matches!(entry.condition, Condition::Dirichlet(_) | Condition::Robin { .. });
        let mut divided = vec![Vec::new(); facets.len() + 1];
        for facet in own {
            match terminals_at(facet)[..] {
                [terminal] if has_value => divided[terminal + 1].push(*facet),
                [first, second, ..] => {
                    let [first, second] = [first, second].map(|terminal| &model.terminals[terminal]);
                    refuse!(
                        "{}: `{}` and `{}` overlap; name boundaries that are apart",
                        first.boundary.selector.origin,
                        first.name,
                        second.name
                    )
                }
                _ => divided[0].push(*facet),
            }
        }
        for (place, part) in divided.into_iter().enumerate().filter(|(_, part)| !part.is_empty()) {
            let terminal = place.checked_sub(1);
            terminal.iter().for_each(|&terminal| covered[terminal] += part.len());
            parts.push((terminal, &entry.condition, Selector { listed: Arc::new(part), ..Selector::default() }));
        }
    }
    if let Some(bare) = (0..facets.len()).find(|&terminal| covered[terminal] < facets[terminal].len()) {
        let Terminal { name, boundary } = &model.terminals[bare];
        refuse!(
            "{}: a terminal needs a value to set; give all of `{name}` a `dirichlet` or `robin` entry",
            boundary.selector.origin
        );
    }
    let case = |driven: usize| {
        let entry = |(terminal, condition, selector): &(Option<usize>, &Condition, Selector)| BoundaryEntry {
            name: terminal.map(|terminal| model.terminals[terminal].name.clone()),
            selector: selector.clone(),
            condition: with_value(condition, f64::from(*terminal == Some(driven))),
        };
        Scalar::new(Arc::new(Model { boundaries: parts.iter().map(entry).collect(), ..without_data(model) }), mesh)
    };
    (0..facets.len()).map(case).collect()
}
