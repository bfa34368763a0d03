//! Problems in which nothing fixes the level of the solution: finding them, and whether their data balance.

use super::form::{Form, Quadrature};
use super::weak::{Terms, Wanted, gauss_degree};
use super::{Discretisation, Integrand, State, assemble};
use crate::error::{Result, refuse};
use crate::formula::{Expr, Unary};
use crate::model::Model;
use crate::model::variables::Function;
use crate::ragged::NONE;
use rustc_hash::FxHashSet;

impl Discretisation {
    /// Whether the solution is known only up to a constant. Refuses a mesh in pieces of which that holds for any.
    pub fn is_floating(&self) -> Result<bool> {
        let (mesh, unknowns) = (&self.space.mesh, &self.constraints.unknowns);
        // Curl-curl has a term without derivatives, yet C/r solves it with no flux anywhere.
        let plain = Model {
            curl_curl: false,
            boundaries: Vec::new(),
            materials: self.model.materials.clone(),
            point_sources: Vec::new(),
            ..self.model
        };
        let fixes_level = |patch: &super::Patch| {
            Terms::of(if patch.boundary.is_some() { &self.model } else { &plain }, patch)
                .is_some_and(|terms| terms.fixes_level())
        };
        let fixing: Vec<bool> = self.patches.iter().map(fixes_level).collect();
        if mesh.connected && (fixing.contains(&true) || unknowns.contains(&NONE)) {
            return Ok(false);
        }
        let pieces = mesh.pieces();
        let is_fixed = |cell: u32| self.layout.cell_unknowns[self.space.cells.span(cell as usize)].contains(&NONE);
        let mut held = FxHashSet::default();
        for item in &self.items {
            if !held.contains(&pieces[item.cell as usize]) && (fixing[item.patch as usize] || is_fixed(item.cell)) {
                held.insert(pieces[item.cell as usize]);
            }
        }
        let Some(loose) = pieces.iter().position(|piece| !held.contains(piece)) else { return Ok(false) };
        const REMEDY: &str = "give it a Dirichlet or Robin boundary or a gamma";
        if pieces.iter().any(|&piece| piece != pieces[loose]) {
            let cell = mesh.describe(loose);
            refuse!(
                "{}: the part with {cell} is disconnected from the rest, and nothing fixes its level; {REMEDY}, or join the parts (in Gmsh, Coherence or BooleanFragments)",
                mesh.name
            );
        }
        if self.model.curl_curl {
            refuse!(
                "{}: nothing fixes the level of this curl-curl problem, to which any C/r could be added; {REMEDY}",
                mesh.name
            );
        }
        Ok(true)
    }

    /// The integral of each unknown's basis function.
    pub fn volumes(&self) -> Result<Vec<f64>> {
        let form = |patch: &super::Patch| {
            let vector = [self.model.coordinates.volume(), Expr::default(), Expr::default(), Expr::default()];
            let rule = Quadrature::Gauss { degree: gauss_degree(&self.space.mesh, patch.element) + 2 };
            patch.boundary.is_none().then(|| Form { vectors: vec![vector], rule, ..Form::default() })
        };
        Ok(assemble(&[&Integrand::new(self, form)], &State::default(), &[])?.vectors)
    }

    /// For each part: the net source and inflow by a much finer rule than the scheme's, and their gross amount.
    pub fn net_and_gross_source(&self, state: &State) -> Result<Vec<[f64; 2]>> {
        let mut exact = self.model.clone();
        exact.scheme.interpolate = [None; 3];
        exact.scheme.basis = crate::model::Basis::Lagrange(1);
        let parts = self.model.field().width();
        let form = |patch: &super::Patch| {
            let terms = Terms::of(&exact, patch)?;
            let totals = terms.load()[..parts].iter().flat_map(|load| [load.clone(), load.unary(Unary::Abs)]).collect();
            let degree =
                gauss_degree(&self.space.mesh, patch.element).max(self.model.scheme.quadrature.unwrap_or(0)) + 6;
            Some(Form { totals, vectors: Vec::new(), ..terms.form(&exact, Wanted::Load, Quadrature::Gauss { degree }) })
        };
        let mut totals = Integrand::new(self, form).totals(state)?.as_chunks().0.to_vec();
        for (_, part, load) in self.point_loads(state.time)?.into_iter().filter(|load| self.space.is_value(load.0)) {
            totals[part] = [totals[part][0] + load, totals[part][1] + load.abs()];
        }
        Ok(totals)
    }

    /// Whether what flows out of one cell flows into the next, so that the equations sum to the net source.
    pub fn is_conservative(&self) -> bool {
        let plain = |material: &crate::model::Material| {
            material.velocity.iter().all(|part| part.expr.is_zero()) && !material.source[0].expr.uses(Function::U.all())
        };
        self.model.materials.iter().all(plain)
    }
}
