//! The problems whose inflows are the columns of the matrix between terminals.

use super::{BoundaryEntry, Condition, Material, Model, Scalar};
use crate::error::{Result, refuse};
use crate::fem::Bindings;
use crate::formula::Coefficient;
use crate::mesh::Facet;
use crate::physics::symbols::U;
use crate::physics::{Boundaries, Equation, Pair, Regime, Selector, TerminalCase};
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
        let mut model = Self { regime: Regime::Steady, globals: Vec::new(), ..without_data(self) };
        for material in &mut model.materials {
            material.velocity = Default::default();
            material.voltage = None;
        }
        for entry in &mut model.boundaries {
            entry.condition = with_value(&entry.condition, 0.0);
        }
        Some(model)
    }
}

/// The problem with one terminal at 1. In it, each terminal's flux has that terminal's name.
struct Case {
    scalar: Scalar,
    names: Vec<String>,
    driven: usize,
}

impl TerminalCase for Case {
    fn name(&self) -> &str {
        &self.names[self.driven]
    }

    fn equation(&self) -> &Equation {
        &self.scalar.equation
    }

    fn inflows(&self, u: &[f64]) -> Result<Vec<f64>> {
        let fluxes = self.scalar.boundary_fluxes(&Bindings::default().with(U, u), &[])?;
        let through = |name: &String| fluxes.iter().find(|(own, _)| own == name).map_or(0.0, |(_, flux)| flux.re);
        Ok(self.names.iter().map(through).collect())
    }
}

/// For each terminal, the problem with its value at 1 and all other data zero.
pub fn cases(scalar: &Scalar) -> Result<Vec<Box<dyn TerminalCase>>> {
    if scalar.model.terminals.is_empty() {
        return Ok(Vec::new());
    }
    let model = &scalar.model;
    let mesh = &scalar.space().mesh;
    let facets: Vec<Vec<Facet>> =
        model.terminals.iter().map(|terminal| scalar.equation.facets_of(&terminal.boundary)).collect::<Result<_>>()?;
    let terminals_at = |facet: &Facet| {
        (0..facets.len()).filter(|&own| facets[own].binary_search(facet).is_ok()).collect::<Vec<usize>>()
    };
    // Each entry is divided among the terminals.
    let mut parts = Vec::new();
    let mut covered = vec![0; facets.len()];
    for (entry, own) in model.boundaries.iter().zip(&scalar.equation.entry_facets) {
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
            if let Some(terminal) = terminal {
                covered[terminal] += part.len();
            }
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
    let case = |driven: usize| -> Result<Box<dyn TerminalCase>> {
        let entry = |(terminal, condition, selector): &(Option<usize>, &Condition, Selector)| BoundaryEntry {
            name: terminal.map(|terminal| model.terminals[terminal].name.clone()),
            selector: selector.clone(),
            condition: with_value(condition, f64::from(*terminal == Some(driven))),
        };
        let own = Model { boundaries: parts.iter().map(entry).collect(), ..without_data(model) };
        let names = model.terminals.iter().map(|terminal| terminal.name.clone()).collect();
        Ok(Box::new(Case { scalar: Scalar::new(Arc::new(own), mesh)?, names, driven }))
    };
    (0..facets.len()).map(case).collect()
}
